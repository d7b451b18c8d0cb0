package enginetest

import (
	"context"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// TryClaim claims a region. The format and its arguments give the JSON of the request.
func (a Agent) TryClaim(format string, args ...any) (*conductor.Lease, error) {
	return a.Claim(a.T.Context(), FromJSON[conductor.ClaimRequest](format, args...))
}

// MustClaim is TryClaim for a claim that must be granted.
func (a Agent) MustClaim(format string, args ...any) *conductor.Lease {
	a.T.Helper()
	lease, err := a.TryClaim(format, args...)
	require.NoError(a.T, err)
	return lease
}

// ClaimNode claims one node.
func (a Agent) ClaimNode(id string) *conductor.Lease {
	a.T.Helper()
	return a.MustClaim(`{"node_ids":[%q]}`, id)
}

// Release releases a claim.
func (a Agent) Release(lease *conductor.Lease) {
	a.T.Helper()
	_, err := a.ReleaseClaim(a.T.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID})
	require.NoError(a.T, err)
}

// Grant is the outcome of a claim that had to wait.
type Grant struct {
	Lease *conductor.Lease
	Err   error
}

// JoinWaitQueue claims a region in the background, and returns once the request is in the wait queue.
func (a Agent) JoinWaitQueue(ctx context.Context, region string) <-chan Grant {
	a.T.Helper()
	request, granted := FromJSON[conductor.ClaimRequest]("%s", region), make(chan Grant, 1)
	request.WaitSeconds = 50
	before := a.Overview().TotalClaims
	go func() {
		lease, err := a.Claim(ctx, request)
		granted <- Grant{lease, err}
	}()
	a.Await("a place in the wait queue", func() bool { return a.Overview().TotalClaims > before })
	return granted
}
