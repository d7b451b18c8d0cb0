package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const claimColumns = "claim_id, state, ordinal, agent_id, correlation_id, ttl, expires_at, ended_by, blocking, " +
	"purpose, region"

var claimsByID = "SELECT " + qualified("c", claimColumns) +
	" FROM TEXTS($2) CROSS JOIN region_claims c WHERE c.workspace = $1 AND c.claim_id = l.value"

// claimTable keeps the stored region if the new row's is "", so that a renewal need not send the region again.
var claimTable = func() *backend.Table {
	table := upsert("region_claims", "workspace, claim_id", "workspace, "+claimColumns)
	table.OnConflict = strings.Replace(table.OnConflict,
		"excluded.region", "coalesce(nullif(excluded.region, ''), region_claims.region)", 1)
	return table
}()

// claimRow returns the row to store, and marks the claim's region as saved. An ended claim's region is emptied.
func claimRow(workspace string, c *model.Claim) []any {
	region := ""
	if !c.Live() {
		region = "{}"
	} else if c.RegionUnsaved {
		region = jsonx.Encode(c.Region)
	}
	c.RegionUnsaved = false
	return []any{
		workspace, c.ID, c.State, c.Ordinal, c.Agent, c.CorrelationID, c.TTL.Microseconds(),
		int64(c.ExpiresAt), c.EndedBy, bit(c.Blocking), c.Purpose, region,
	}
}

func scanClaim(row backend.Row) (*model.Claim, error) {
	c := &model.Claim{}
	var ttl, blocking int64
	var region string
	err := row.Scan(&c.ID, &c.State, &c.Ordinal, &c.Agent, &c.CorrelationID, &ttl, (*int64)(&c.ExpiresAt),
		&c.EndedBy, &blocking, &c.Purpose, &region)
	c.TTL, c.Blocking = micros(ttl), blocking != 0
	return c, errors.Join(err, decodeUnlessEmpty(region, &c.Region))
}

// LiveClaims returns the held and waiting claims, oldest first. Some may have expired without being marked yet.
func (v *View) LiveClaims(ctx context.Context) ([]*model.Claim, error) {
	claims, err := list(ctx, v, scanClaim,
		"SELECT "+claimColumns+" FROM region_claims WHERE workspace = $1 AND state IN ('held', 'waiting')")
	slices.SortFunc(claims, func(a, b *model.Claim) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	return claims, err
}
