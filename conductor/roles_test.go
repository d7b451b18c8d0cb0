package conductor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestTheRoleTable(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		root, ctx := w.agent("root", "admin"), t.Context()
		edge := root.link(root.domain("a.com"), root.domain("b.com"))
		// Each probe comes to nothing, since it is a dry run or lacks its subject; only its being denied counts.
		dry := func(commandType, payload string, extra ...string) func(agent) error {
			c := command(commandType, payload, append(extra, `{"dry_run":true}`)...)
			return func(a agent) error { return errorOf(a.Submit(ctx, c)) }
		}
		claim := func(request string) func(agent) error {
			return func(a agent) error {
				lease, err := a.tryHold("%s", request)
				if err == nil {
					a.letGo(lease)
				}
				return err
			}
		}
		probes := map[string]func(agent) error{
			"create_node": dry("create_node", newDomain("c.com")),
			"update_node": dry("update_node", bump(aCom)),
			"delete_node": dry("delete_node", idOnly(aCom)),
			"create_edge": dry("create_edge", `{"source_id":"domain:b.com","target_id":"domain:a.com","edge_type":"X"}`),
			"update_edge": dry("update_edge", bump(edge)),
			"delete_edge": dry("delete_edge", idOnly(edge)),
			"force":       dry("update_node", bump(aCom), `{"force":true}`),
			"claim":       claim(`{"node_ids":["x"]}`),
			"claim_all":   claim(`{"whole_workspace":true}`),
			"define":      func(a agent) error { return errorOf(a.DefineType(ctx, conductor.DefineTypeRequest{Name: "Thing"})) },
			"break": func(a agent) error {
				return errorOf(a.ReleaseClaim(ctx, conductor.ReleaseRequest{ClaimID: "none", Force: true}))
			},
		}
		const editor = "create_node update_node delete_node create_edge update_edge delete_edge claim claim_all define"
		for role, rights := range map[string]string{
			"enrichment": "create_node update_node create_edge claim", "expansion": "create_node create_edge claim",
			"validation": "update_node claim", "triage": "update_node claim", "cleanup": "delete_node delete_edge claim claim_all",
			"editor": editor, "admin": editor + " force break", "readonly": "",
		} {
			var allowed []string
			for name, probe := range probes {
				if conductor.StatusOf(probe(w.agent(role, role))) != conductor.PermissionDenied {
					allowed = append(allowed, name)
				}
			}
			assert.ElementsMatch(t, strings.Fields(rights), allowed, role)
			assert.Equal(t, role == "editor" || role == "admin", w.agent(role, role).Identity().Role.RevertAny, role)
		}

		reader := w.agent("reader", "readonly")
		reader.refused(conductor.PermissionDenied, "delete_node", idOnly(aCom))
		assert.Zero(t, reader.overview().DeadLetterDepth)

		thousand := slices.Repeat([]string{bump(aCom)}, 1000)
		w.agent("triage", "triage").do("batch_mutation", batchOf("update_node", thousand...))
		w.agent("triage", "triage").forbidden("batch_mutation", batchOf("update_node", append(thousand, bump(aCom))...))
		w.agent("editor", "editor").do("batch_mutation", batchOf("update_node", append(thousand, bump(aCom))...))
		assert.Equal(t, "2001", reader.property(aCom, "n"))
	})
}

func TestCustomRolesAndTypeLimits(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		for problem, role := range map[string]conductor.Role{
			"already defined": {Name: "admin"}, `"write" is not`: {Name: "x", Nodes: []string{"write"}}, "name": {},
		} {
			config := w.config
			config.Roles = []conductor.Role{role}
			assert.ErrorContains(t, errorOf(conductor.Open(t.Context(), config)), problem)
		}
		custom := *w
		custom.config.Roles = []conductor.Role{
			{Name: "dns", Nodes: []string{"create", "update"}, Edges: []string{"create", "update"}, Bulk: true, EntityTypes: []string{"domain", "Email"}},
		}
		w = custom.peer()
		root := w.agent("root", "admin")
		const ip = "ip:192.0.2.1"
		root.do("create_node", `{"entity_type":"Ip","properties":{"address":"192.0.2.1"}}`)
		edge := root.link(root.domain("a.com"), ip)
		w.agent("dns", "dns").forbidden("delete_node", idOnly(aCom))

		for i, limited := range []agent{w.agent("dns", "dns"), w.as(conductor.Identity{Agent: "narrow", EntityTypes: []string{"DOMAIN"}}, "editor")} {
			own := limited.domain(fmt.Sprintf("own%d.com", i))
			limited.link(own, aCom)
			limited.letGo(limited.hold(`{"node_ids":[%q],"hops":1}`, own))
			limited.forbidden("create_node", `{"entity_type":"Individual"}`)
			limited.forbidden("update_node", bump(ip))
			limited.forbidden("update_edge", bump(edge))
			limited.forbidden("create_edge", fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"X"}`, own, ip))
			for _, region := range []string{
				`{"node_ids":["ip:192.0.2.1"]}`, `{"node_ids":["ip:192.0.2.99"]}`, `{"entity_types":["Ip"]}`, `{"whole_workspace":true}`,
				`{"node_ids":["domain:a.com"],"hops":1}`, fmt.Sprintf(`{"edge_ids":[%q]}`, edge),
			} {
				assert.Equal(t, conductor.PermissionDenied, conductor.StatusOf(errorOf(limited.tryHold("%s", region))), region)
			}
			assert.NotNil(t, limited.entity(ip), "reads are not limited")
		}
		both := w.as(conductor.Identity{Agent: "both", EntityTypes: []string{"Email", "Ip"}}, "dns")
		both.do("create_node", `{"entity_type":"Email","properties":{"email":"x@a.com"}}`)
		both.forbidden("update_node", bump(aCom))
		both.forbidden("update_node", bump(ip))
	})
}

func TestTokens(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ctx, other := t.Context(), w.peer().engine
		spec := conductor.Agent{Name: "dns", Role: "enrichment", Workspaces: []string{"red", "blue"}, EntityTypes: []string{"Domain"}, Owner: "ops"}
		token, err := w.engine.AddAgent(ctx, spec)
		require.NoError(t, err)
		requireStatus(t, conductor.AlreadyExists, errorOf(other.AddAgent(ctx, spec)))
		for _, bad := range []conductor.Agent{{Role: "editor"}, {Name: "x", Role: "boss"}, {Name: "x", Role: "editor", Workspaces: []string{"../x"}}} {
			requireStatus(t, conductor.ValidationError, errorOf(other.AddAgent(ctx, bad)))
		}

		who, err := other.Authenticate(ctx, token)
		require.NoError(t, err)
		role, err := other.Role("enrichment")
		require.NoError(t, err)
		assert.Equal(t, conductor.Identity{Agent: "dns", Owner: "ops", Role: role, Workspaces: spec.Workspaces, EntityTypes: spec.EntityTypes}, who)
		requireStatus(t, conductor.PermissionDenied, errorOf(other.Authenticate(ctx, "")))

		require.NoError(t, w.engine.RevokeAgent(ctx, "dns"))
		requireStatus(t, conductor.PermissionDenied, errorOf(other.Authenticate(ctx, token)))
		requireStatus(t, conductor.NotFound, w.engine.RevokeAgent(ctx, "nobody"))
		agents, err := other.Agents(ctx)
		require.NoError(t, err)
		require.Len(t, agents, 1)
		assert.NotZero(t, agents[0].RevokedAt)

		fresh, err := other.AddAgent(ctx, spec)
		require.NoError(t, err)
		require.NoError(t, errorOf(w.engine.Authenticate(ctx, fresh)))
		requireStatus(t, conductor.PermissionDenied, errorOf(w.engine.Authenticate(ctx, token)))
	})
}

func TestWorkspacesAreSealed(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const shared = `{"idempotency_key":"k","correlation_id":"run"}`
		red, blue, ctx := w.agentIn("red", "ann", "admin"), w.agentIn("blue", "ann", "admin"), t.Context()
		red.defineType(`{"name":"Thing"}`)
		written := red.do("create_node", newDomain("a.com"), shared)
		red.link(aCom, red.domain("b.com"))
		letter := w.agentIn("red", "bob", "triage").forbidden("delete_node", idOnly(aCom))
		lease := red.hold(`{"whole_workspace":true}`)
		queued := red.enqueue(bump(aCom))

		assert.Nil(t, blue.entity(aCom))
		own := blue.do("create_node", newDomain("a.com"), shared)
		assert.Equal(t, []any{conductor.Success, int64(1)}, []any{own.Status, own.Seq})
		blue.refused(conductor.ValidationError, "create_node", `{"entity_type":"Thing"}`)
		for _, err := range []error{
			errorOf(blue.try("update_node", bump(bCom))),
			errorOf(blue.try("update_node", bump(aCom), under(lease))),
			errorOf(blue.ReleaseClaim(ctx, conductor.ReleaseRequest{ClaimID: lease.ClaimID, Force: true})),
			errorOf(blue.Timeline(ctx, conductor.TimelineRequest{EventID: written.EventID})),
			errorOf(blue.Command(ctx, commandID(written.CommandID))),
			errorOf(blue.CancelCommand(ctx, commandID(queued))),
			errorOf(blue.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: letter})),
		} {
			requireStatus(t, conductor.NotFound, err)
		}
		assert.Equal(t, []string{aCom}, entityIDs(blue.regionPage(`{"node_ids":[%q]}`, aCom).Nodes))
		assert.Len(t, blue.timelinePage(`{"agent_id":"ann"}`).Events, 1)
		assert.EqualValues(t, 1, blue.timelinePage(`{"group_by":"run"}`).Runs[0].Events)
		assert.Empty(t, blue.overview().Claims)
		for _, list := range []commandLister{blue.Queue, blue.DeadLetters} {
			assert.Empty(t, listed(t, list))
		}

		requireStatus(t, conductor.PermissionDenied, errorOf(w.engine.Session(blue.Identity(), "red")))
		requireStatus(t, conductor.ValidationError, errorOf(w.engine.Session(conductor.Identity{Agent: "x", Workspaces: []string{"*"}}, "a/b")))
		held, err := w.engine.Workspaces(ctx, conductor.Identity{Workspaces: []string{"unwritten", "blue"}})
		require.NoError(t, err)
		assert.Equal(t, []string{"blue", "unwritten"}, each(held, func(info conductor.WorkspaceInfo) string { return info.Workspace }))
	})
}
