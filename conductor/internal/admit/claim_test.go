package admit_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
)

func TestClaimsAreNormalised(t *testing.T) {
	request := model.ClaimRequest{NodeIDs: []string{"domain:A.example"}, EntityTypes: []string{"ip"}, WaitSeconds: 0.5}
	plan, err := admit.Claim(withRole(t, "triage"), request, types, nonce)
	require.NoError(t, err)
	assert.Equal(t, "domain:a.example", plan.Nodes[0].Canonical)
	assert.Equal(t, []string{"Ip"}, plan.Types)
	assert.Equal(t, 2*time.Minute, plan.TTL)
	assert.Equal(t, 500*time.Millisecond, plan.Wait)
}

func TestInvalidClaims(t *testing.T) {
	ids := []string{"a"}
	for _, c := range []struct {
		request model.ClaimRequest
		status  model.Status
		field   string
	}{
		{model.ClaimRequest{}, model.ValidationError, "node_ids"},
		{model.ClaimRequest{EdgeIDs: []string{"e", ""}}, model.ValidationError, "edge_ids[1]"},
		{model.ClaimRequest{EntityTypes: []string{"Domian"}}, model.ValidationError, "entity_types[0]"},
		{model.ClaimRequest{NodeIDs: ids, Hops: -1}, model.ValidationError, "hops"},
		{model.ClaimRequest{NodeIDs: ids, Hops: 11}, model.LimitExceeded, "hops"},
		{model.ClaimRequest{NodeIDs: ids, TTLSeconds: 3601}, model.LimitExceeded, "ttl_seconds"},
		{model.ClaimRequest{NodeIDs: ids, WaitSeconds: 51}, model.LimitExceeded, "wait_seconds"},
		{model.ClaimRequest{NodeIDs: slices.Repeat(ids, model.MaxClaimSize+1)}, model.LimitExceeded, "the region"},
	} {
		t.Run(string(c.status)+" "+c.field, func(t *testing.T) {
			_, err := admit.Claim(withRole(t, "editor"), c.request, types, nonce)
			assertRefusal(t, err, c.status, c.field)
		})
	}
}

func TestWhoMayClaim(t *testing.T) {
	node, whole := model.ClaimRequest{NodeIDs: []string{"a"}}, model.ClaimRequest{WholeWorkspace: true}
	domains := model.ClaimRequest{EntityTypes: []string{"Domain"}}
	for name, c := range map[string]struct {
		who     model.Identity
		request model.ClaimRequest
		want    model.Status
	}{
		"a reader":                        {withRole(t, "readonly"), node, model.PermissionDenied},
		"the workspace with bulk":         {withRole(t, "cleanup"), whole, model.Success},
		"the workspace without bulk":      {withRole(t, "triage"), whole, model.PermissionDenied},
		"the workspace with a type limit": {withRole(t, "editor", "Domain"), whole, model.PermissionDenied},
		"a type within the limit":         {withRole(t, "editor", "domain"), domains, model.Success},
		"a type outside the limit":        {withRole(t, "editor", "Ip"), domains, model.PermissionDenied},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := admit.Claim(c.who, c.request, types, nonce)
			assert.Equal(t, c.want, model.StatusOf(err))
		})
	}
}
