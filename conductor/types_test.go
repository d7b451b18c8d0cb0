package conductor_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func TestCustomTypesAcrossEngines(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		vulnerability := func(properties string) string {
			return `{"entity_type":"flaw","properties":{` + properties + `}}`
		}
		bob.Refused(conductor.ValidationError, "create_node", vulnerability(`"cve":"CVE-1"`))
		assert.Equal(t, "created", ann.MustDefineType(`{"name":"Flaw"}`).Op)
		assert.Equal(t, "updated", ann.MustDefineType(`{"name":"Flaw","key":"cve"}`).Op,
			"without nodes, the key may change")
		assert.Equal(t, "unchanged", ann.MustDefineType(`{"name":"FLAW","key":"cve"}`).Op)
		assert.Equal(t, "flaw:CVE-1", bob.Do("create_node", vulnerability(`"cve":" CVE-1 "`)).Changes[0].ID)

		ann.MustDefineType(`{"name":"Flaw","key":"cve","schema":{"properties":{"score":{"maximum":10}}}}`)
		// The type that bob's engine has cached would allow this.
		bob.Refused(conductor.ValidationError, "create_node", vulnerability(`"cve":"CVE-2","score":11`))
		bob.Refused(conductor.ValidationError, "update_node", `{"id":"flaw:CVE-1","increment":{"score":11}}`)
		described, err := bob.DescribeTypes(t.Context(), conductor.TypesRequest{Names: []string{"flaw"}})
		require.NoError(t, err)
		assert.Equal(t, []any{"Flaw", "cve", false},
			[]any{described.Types[0].Name, described.Types[0].Key, described.Types[0].Builtin})
		assert.Contains(t, string(described.Types[0].Schema), `"maximum":10`)

		for request, status := range map[string]conductor.Status{
			`{"name":"domain"}`: conductor.AlreadyExists, `{"name":"Flaw","key":"other"}`: conductor.AlreadyExists,
			`{"name":""}`: conductor.ValidationError, `{"name":"Bad","schema":{"type":7}}`: conductor.ValidationError,
		} {
			RequireStatus(t, status,
				ErrorOf(ann.DefineType(t.Context(), FromJSON[conductor.DefineTypeRequest]("%s", request))))
		}
		assert.EqualValues(t, 1, ann.Overview().Seq, "definitions are not journalled")
	})
}

func TestAClaimKnowsATypeThatAnotherEngineJustDefined(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		ann.MustDefineType(`{"name":"Flaw","key":"cve"}`)
		assert.Equal(t, map[string]int64{"flaw:CVE-1": 0}, bob.ClaimNode("Flaw:CVE-1").Versions)
		ann.Refused(conductor.RegionBusy, "create_node", `{"entity_type":"Flaw","properties":{"cve":"CVE-1"}}`)
	})
}
