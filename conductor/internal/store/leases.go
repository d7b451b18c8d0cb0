package store

import (
	"context"
	"time"
)

// Lease takes or extends the lease on a background job, and reports whether holder has it.
// A ttl of 0 gives it up. A lease saves work; a job must still be safe if two run it.
func (s *Store) Lease(ctx context.Context, job, holder string, ttl time.Duration) (bool, error) {
	tx, err := s.Lock(ctx, "lease:"+job)
	if err != nil {
		return false, err
	}
	defer tx.End()
	if err := tx.Run(ctx); err != nil {
		return false, err
	}
	now := s.now(tx)
	var taken []string
	err = tx.Commit(ctx, collect(&taken, scanOne[string], upsert("job_leases", "job", "job, holder, expires_at").Insert("VALUES ($1, $2, $3)")+
		" WHERE job_leases.holder = $2 OR job_leases.expires_at <= $4 RETURNING job", job, holder, int64(now.Add(ttl)), int64(now)))
	return len(taken) > 0 && err == nil, err
}
