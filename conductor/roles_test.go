package conductor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

func TestTheRoleTable(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		root, ctx := env.Agent("root", "admin"), t.Context()
		edge := root.Link(root.CreateDomain("a.com"), root.CreateDomain("b.com"))
		// No probe changes the graph, since each is a dry run or lacks its subject. All that counts is whether it is
		// denied.
		dry := func(commandType, payload string, extra ...string) func(Agent) error {
			c := NewCommand(commandType, payload, append(extra, `{"dry_run":true}`)...)
			return func(a Agent) error { return ErrorOf(a.Submit(ctx, c)) }
		}
		claim := func(request string) func(Agent) error {
			return func(a Agent) error {
				lease, err := a.TryClaim("%s", request)
				if err == nil {
					a.Release(lease)
				}
				return err
			}
		}
		probes := map[string]func(Agent) error{
			"create_node": dry("create_node", NewDomain("c.com")),
			"update_node": dry("update_node", Increment(DomainA)),
			"delete_node": dry("delete_node", IDOnly(DomainA)),
			"create_edge": dry("create_edge",
				`{"source_id":"domain:b.com","target_id":"domain:a.com","edge_type":"X"}`),
			"update_edge": dry("update_edge", Increment(edge)),
			"delete_edge": dry("delete_edge", IDOnly(edge)),
			"force":       dry("update_node", Increment(DomainA), `{"force":true}`),
			"claim":       claim(`{"node_ids":["x"]}`),
			"claim_all":   claim(`{"whole_workspace":true}`),
			"define": func(a Agent) error {
				return ErrorOf(a.DefineType(ctx, conductor.DefineTypeRequest{Name: "Thing"}))
			},
			"break": func(a Agent) error {
				return ErrorOf(a.ReleaseClaim(ctx, conductor.ReleaseRequest{ClaimID: "none", Force: true}))
			},
		}
		const editor = "create_node update_node delete_node create_edge update_edge delete_edge claim claim_all define"
		for role, rights := range map[string]string{
			"enrichment": "create_node update_node create_edge claim",
			"expansion":  "create_node create_edge claim",
			"validation": "update_node claim",
			"triage":     "update_node claim",
			"cleanup":    "delete_node delete_edge claim claim_all",
			"editor":     editor,
			"admin":      editor + " force break",
			"readonly":   "",
		} {
			var allowed []string
			for name, probe := range probes {
				if conductor.StatusOf(probe(env.Agent(role, role))) != conductor.PermissionDenied {
					allowed = append(allowed, name)
				}
			}
			assert.ElementsMatch(t, strings.Fields(rights), allowed, role)
			assert.Equal(t, role == "editor" || role == "admin", env.Agent(role, role).Identity().Role.RevertAny, role)
		}

		reader := env.Agent("reader", "readonly")
		reader.Refused(conductor.PermissionDenied, "delete_node", IDOnly(DomainA))
		assert.Zero(t, reader.Overview().DeadLetterDepth)

		thousand := slices.Repeat([]string{Increment(DomainA)}, 1000)
		env.Agent("triage", "triage").Do("batch_mutation", BatchOf("update_node", thousand...))
		env.Agent("triage", "triage").Forbidden("batch_mutation",
			BatchOf("update_node", append(thousand, Increment(DomainA))...))
		env.Agent("editor", "editor").Do("batch_mutation",
			BatchOf("update_node", append(thousand, Increment(DomainA))...))
		assert.Equal(t, "2001", reader.Property(DomainA, "n"))
	})
}

func TestCustomRolesAndTypeLimits(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		for problem, role := range map[string]conductor.Role{
			"already defined": {Name: "admin"}, `"write" is not`: {Name: "x", Nodes: []string{"write"}}, "name": {},
		} {
			config := env.Config
			config.Roles = []conductor.Role{role}
			assert.ErrorContains(t, ErrorOf(conductor.Open(t.Context(), config)), problem)
		}
		custom := *env
		custom.Config.Roles = []conductor.Role{
			{Name: "dns", Nodes: []string{"create", "update"}, Edges: []string{"create", "update"}, Bulk: true,
				EntityTypes: []string{"domain", "Email"}},
		}
		env = custom.Peer()
		root := env.Agent("root", "admin")
		const ip = "ip:192.0.2.1"
		root.Do("create_node", `{"entity_type":"Ip","properties":{"address":"192.0.2.1"}}`)
		edge := root.Link(root.CreateDomain("a.com"), ip)
		env.Agent("dns", "dns").Forbidden("delete_node", IDOnly(DomainA))

		for i, limited := range []Agent{
			env.Agent("dns", "dns"),
			env.AgentAs(conductor.Identity{Agent: "narrow", EntityTypes: []string{"DOMAIN"}}, "editor"),
		} {
			own := limited.CreateDomain(fmt.Sprintf("own%d.com", i))
			limited.Link(own, DomainA)
			limited.Release(limited.MustClaim(`{"node_ids":[%q],"hops":1}`, own))
			limited.Forbidden("create_node", `{"entity_type":"Individual"}`)
			limited.Forbidden("update_node", Increment(ip))
			limited.Forbidden("update_edge", Increment(edge))
			limited.Forbidden("create_edge", fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"X"}`, own, ip))
			for _, region := range []string{
				`{"node_ids":["ip:192.0.2.1"]}`, `{"node_ids":["ip:192.0.2.99"]}`, `{"entity_types":["Ip"]}`,
				`{"whole_workspace":true}`,
				`{"node_ids":["domain:a.com"],"hops":1}`, fmt.Sprintf(`{"edge_ids":[%q]}`, edge),
			} {
				assert.Equal(t, conductor.PermissionDenied,
					conductor.StatusOf(ErrorOf(limited.TryClaim("%s", region))), region)
			}
			assert.NotNil(t, limited.Entity(ip), "reads are not limited")
		}
		both := env.AgentAs(conductor.Identity{Agent: "both", EntityTypes: []string{"Email", "Ip"}}, "dns")
		both.Do("create_node", `{"entity_type":"Email","properties":{"email":"x@a.com"}}`)
		both.Forbidden("update_node", Increment(DomainA))
		both.Forbidden("update_node", Increment(ip))
	})
}

func TestTokens(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ctx, other := t.Context(), env.Peer().Engine
		spec := conductor.Agent{
			Name: "dns", Role: "enrichment", Workspaces: []string{"red", "blue"}, EntityTypes: []string{"Domain"},
			Owner: "ops",
		}
		token, err := env.Engine.AddAgent(ctx, spec)
		require.NoError(t, err)
		RequireStatus(t, conductor.AlreadyExists, ErrorOf(other.AddAgent(ctx, spec)))
		for _, bad := range []conductor.Agent{
			{Role: "editor"}, {Name: "x", Role: "boss"}, {Name: "x", Role: "editor", Workspaces: []string{"../x"}},
		} {
			RequireStatus(t, conductor.ValidationError, ErrorOf(other.AddAgent(ctx, bad)))
		}

		who, err := other.Authenticate(ctx, token)
		require.NoError(t, err)
		role, err := other.Role("enrichment")
		require.NoError(t, err)
		assert.Equal(t, conductor.Identity{
			Agent: "dns", Owner: "ops", Role: role, Workspaces: spec.Workspaces, EntityTypes: spec.EntityTypes,
		}, who)
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(other.Authenticate(ctx, "")))

		require.NoError(t, env.Engine.RevokeAgent(ctx, "dns"))
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(other.Authenticate(ctx, token)))
		RequireStatus(t, conductor.NotFound, env.Engine.RevokeAgent(ctx, "nobody"))
		agents, err := other.Agents(ctx)
		require.NoError(t, err)
		require.Len(t, agents, 1)
		assert.NotZero(t, agents[0].RevokedAt)

		fresh, err := other.AddAgent(ctx, spec)
		require.NoError(t, err)
		require.NoError(t, ErrorOf(env.Engine.Authenticate(ctx, fresh)))
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(env.Engine.Authenticate(ctx, token)))
	})
}

func TestWorkspacesAreSealed(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const shared = `{"idempotency_key":"k","correlation_id":"run"}`
		red, blue, ctx := env.AgentIn("red", "ann", "admin"), env.AgentIn("blue", "ann", "admin"), t.Context()
		red.MustDefineType(`{"name":"Thing"}`)
		written := red.Do("create_node", NewDomain("a.com"), shared)
		red.Link(DomainA, red.CreateDomain("b.com"))
		deadLetter := env.AgentIn("red", "bob", "triage").Forbidden("delete_node", IDOnly(DomainA))
		lease := red.MustClaim(`{"whole_workspace":true}`)
		queued := red.Enqueue(Increment(DomainA))

		assert.Nil(t, blue.Entity(DomainA))
		own := blue.Do("create_node", NewDomain("a.com"), shared)
		assert.Equal(t, []any{conductor.Success, int64(1)}, []any{own.Status, own.Seq})
		blue.Refused(conductor.ValidationError, "create_node", `{"entity_type":"Thing"}`)
		for _, err := range []error{
			ErrorOf(blue.Try("update_node", Increment(DomainB))),
			ErrorOf(blue.Try("update_node", Increment(DomainA), WithClaim(lease))),
			ErrorOf(blue.ReleaseClaim(ctx, conductor.ReleaseRequest{ClaimID: lease.ClaimID, Force: true})),
			ErrorOf(blue.Timeline(ctx, conductor.TimelineRequest{EventID: written.EventID})),
			ErrorOf(blue.Command(ctx, CommandID(written.CommandID))),
			ErrorOf(blue.CancelCommand(ctx, CommandID(queued))),
			ErrorOf(blue.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: deadLetter})),
		} {
			RequireStatus(t, conductor.NotFound, err)
		}
		assert.Equal(t, []string{DomainA}, EntityIDs(blue.MustReadRegion(`{"node_ids":[%q]}`, DomainA).Nodes))
		assert.Len(t, blue.MustTimeline(`{"agent_id":"ann"}`).Events, 1)
		assert.EqualValues(t, 1, blue.MustTimeline(`{"group_by":"run"}`).Runs[0].Events)
		assert.Empty(t, blue.Overview().Claims)
		for _, list := range []CommandLister{blue.Queue, blue.DeadLetters} {
			assert.Empty(t, ListedIDs(t, list))
		}

		RequireStatus(t, conductor.PermissionDenied, ErrorOf(env.Engine.Session(blue.Identity(), "red")))
		RequireStatus(t, conductor.ValidationError,
			ErrorOf(env.Engine.Session(conductor.Identity{Agent: "x", Workspaces: []string{"*"}}, "a/b")))
		held, err := env.Engine.Workspaces(ctx, conductor.Identity{Workspaces: []string{"unwritten", "blue"}})
		require.NoError(t, err)
		assert.Equal(t, []string{"blue", "unwritten"},
			slicesx.Map(held, func(info conductor.WorkspaceInfo) string { return info.Workspace }))
	})
}
