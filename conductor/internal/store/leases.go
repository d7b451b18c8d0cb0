package store

import (
	"context"
	"time"
)

// Lease takes or extends the lease on a background job, and reports whether holder now has it. A ttl of 0 gives it up.
// A lease only avoids duplicate work: it can expire while the job runs, so the job must be safe to run twice at once.
func (s *Store) Lease(ctx context.Context, job, holder string, ttl time.Duration) (bool, error) {
	tx, err := s.Lock(ctx, "lease:"+job)
	if err != nil {
		return false, err
	}
	defer tx.End()
	if err := tx.Run(ctx); err != nil { // the transaction's time is known only after its first Run
		return false, err
	}
	now := s.now(tx)
	sql := upsert("job_leases", "job", "job, holder, expires_at").Insert("VALUES ($1, $2, $3)") +
		" WHERE job_leases.holder = $2 OR job_leases.expires_at <= $4 RETURNING job"
	var taken []string
	err = tx.Commit(ctx, collect(&taken, scanOne[string], sql, job, holder, int64(now.Add(ttl)), int64(now)))
	return len(taken) > 0 && err == nil, err
}
