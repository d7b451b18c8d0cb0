package admit_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

const nonce = "aaaaaaaaaaaa"

var types = schemas.NewRegistry()

func command(t *testing.T, commandType, payload string) model.Command {
	t.Helper()
	c := model.Command{Type: commandType}
	require.NoError(t, json.Unmarshal([]byte(payload), &c.Payload))
	return c
}

func batch(operations ...model.Operation) model.Command {
	return model.Command{Type: model.BatchMutation, Payload: model.Payload{Operations: operations}}
}

func operation(t *testing.T, ref, commandType, payload string) model.Operation {
	t.Helper()
	return model.Operation{Ref: ref, Type: commandType, Payload: command(t, commandType, payload).Payload}
}

// creates returns a batch that creates n nodes.
func creates(n int) model.Command {
	one := model.Operation{Type: model.CreateNode, Payload: model.Payload{EntityType: "Individual"}}
	return batch(slices.Repeat([]model.Operation{one}, n)...)
}

func mustAdmit(t *testing.T, c model.Command) *admit.Plan {
	t.Helper()
	plan, err := admit.Command(c, types, nonce)
	require.NoError(t, err)
	return plan
}

// assertRefusal checks an error's status and the field that it names, and that it has a hint.
func assertRefusal(t *testing.T, err error, status model.Status, field string) {
	t.Helper()
	refusal, refused := errors.AsType[*model.Error](err)
	require.True(t, refused, "want a refusal, got %v", err)
	assert.Equal(t, status, refusal.Status, refusal.Message)
	named, _ := refusal.Details["field"].(string)
	assert.Equal(t, field, named, refusal.Message)
	assert.NotEmpty(t, refusal.Hint)
}

func withRole(t *testing.T, name string, entityTypes ...string) model.Identity {
	t.Helper()
	roles := model.BuiltinRoles()
	i := slices.IndexFunc(roles, func(role model.Role) bool { return role.Name == name })
	require.NotEqual(t, -1, i, name)
	return model.Identity{Agent: "ann", Role: roles[i], EntityTypes: entityTypes}
}

func TestInvalidPayloads(t *testing.T) {
	for commandType, cases := range map[string][]struct{ payload, field string }{
		"rename_node": {{`{}`, "command_type"}},
		model.CreateNode: {
			{`{}`, "payload.entity_type"},
			{`{"entity_type": "Domian"}`, "payload.entity_type"},
			{`{"entity_type": "Domain"}`, "payload.properties.domain"},
			{`{"entity_type": "Domain", "properties": {"domain": "https://a.example"}}`, "payload.properties.domain"},
			{`{"entity_type": "Organization"}`, "payload.properties.name"},
			{`{"entity_type": "Individual", "properties": [1]}`, "payload.properties"},
			{`{"entity_type": "Individual", "properties": {"\ud800": 1}}`, "payload.properties"},
			{`{"entity_type": "Individual", "if_exists": "replace"}`, "payload.if_exists"},
			{`{"entity_type": "Individual", "unset": ["p"]}`, "payload.unset"},
			{`{"entity_type": "Individual", "id": "a\u0000"}`, "payload.id"},
		},
		model.UpdateNode: {
			{`{"properties": {"p": 1}}`, "payload.id"},
			{`{"id": "a"}`, "payload"},
			{`{"id": "a", "properties": {"p": 1}, "unset": ["p"]}`, "payload.unset"},
			{`{"id": "a", "properties": {"p": 1}, "merge_strategy": "lax"}`, "payload.merge_strategy"},
			{`{"id": "a", "add_to_set": {"tags": "x"}}`, "payload.add_to_set.tags"},
			{`{"id": "a", "remove_from_set": {"tags": 1}}`, "payload.remove_from_set.tags"},
			{`{"id": "a", "increment": {"hits": "many"}}`, "payload.increment.hits"},
		},
		model.DeleteNode: {{`{"id": "a", "properties": {}}`, "payload.properties"}},
		model.CreateEdge: {
			{`{"source_id": "a", "target_id": "b", "edge_type": " "}`, "payload.edge_type"},
			{`{"target_id": "b", "edge_type": "KNOWS"}`, "payload.source_id"},
			{`{"source_id": "a", "edge_type": "KNOWS"}`, "payload.target_id"},
		},
		model.MergeNodes: {
			{`{"id": "a"}`, "payload.from_ids"},
			{`{"id": "a", "from_ids": ["b", ""]}`, "payload.from_ids[1]"},
		},
		model.BatchMutation: {
			{`{}`, "payload.operations"},
			{`{"id": "a"}`, "payload.id"},
			{`{"operations": [{"command_type": "batch_mutation"}]}`, "payload.operations[0].command_type"},
			{`{"operations": [{"command_type": "delete_node"}]}`, "payload.operations[0].payload.id"},
		},
	} {
		for _, c := range cases {
			t.Run(commandType+" "+c.payload, func(t *testing.T) {
				_, err := admit.Command(command(t, commandType, c.payload), types, nonce)
				assertRefusal(t, err, model.ValidationError, c.field)
			})
		}
	}
}

func TestInvalidCommandFields(t *testing.T) {
	for field, c := range map[string]model.Command{
		"ttl_seconds":        {TTLSeconds: -1},
		"expected_versions":  {ExpectedVersions: map[string]int64{"a": -1}},
		"target_edge_ids[0]": {TargetEdgeIDs: []string{""}},
		"correlation_id":     {CorrelationID: "a\x00"},
		"note":               {Note: "\xff"},
	} {
		t.Run(field, func(t *testing.T) {
			c.Type, c.Payload.ID = model.DeleteNode, "a"
			_, err := admit.Command(c, types, nonce)
			assertRefusal(t, err, model.ValidationError, field)
		})
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	text := func(n int) string { return strings.Repeat("x", n) }
	update := func(properties string) model.Command {
		return command(t, model.UpdateNode, `{"id": "a", "properties": `+properties+`}`)
	}
	remove := func(c model.Command) model.Command {
		c.Type, c.Payload.ID = model.DeleteNode, "a"
		return c
	}
	for _, c := range []struct {
		field string
		limit int
		build func(n int) model.Command
	}{
		{"payload.id", model.MaxIDBytes, func(n int) model.Command {
			return command(t, model.DeleteNode, `{"id": "`+text(n)+`"}`)
		}},
		{"idempotency_key", model.MaxIDBytes, func(n int) model.Command {
			return remove(model.Command{IdempotencyKey: text(n)})
		}},
		{"note", model.MaxNoteBytes, func(n int) model.Command { return remove(model.Command{Note: text(n)}) }},
		{"ttl_seconds", int(model.MaxQueueTTL.Seconds()), func(n int) model.Command {
			return remove(model.Command{TTLSeconds: float64(n)})
		}},
		{"payload.properties", model.MaxPropertyBytes, func(n int) model.Command {
			return update(`{"p":"` + text(n-len(`{"p":""}`)) + `"}`)
		}},
		{"payload.properties", model.MaxNesting, func(n int) model.Command {
			return update(strings.Repeat(`{"p":`, n) + "1" + strings.Repeat("}", n))
		}},
		{"payload.operations", model.MaxOperations, creates},
		{"payload.from_ids", model.MaxNonBulkOperations, func(n int) model.Command {
			payload := model.Payload{ID: "a", FromIDs: slices.Repeat([]string{"b"}, n)}
			return model.Command{Type: model.MergeNodes, Payload: payload}
		}},
	} {
		t.Run(fmt.Sprint(c.field, " ", c.limit), func(t *testing.T) {
			mustAdmit(t, c.build(c.limit))
			_, err := admit.Command(c.build(c.limit+1), types, nonce)
			assertRefusal(t, err, model.LimitExceeded, c.field)
		})
	}
}

func TestCreatesAreNormalised(t *testing.T) {
	for _, c := range []struct{ payload, id, key, properties string }{
		{
			`{"entity_type": "domain", "properties": {"domain": " Example.COM. ", "gone": null, "n": [1.50, null]}}`,
			"domain:example.com", "domain:example.com", `{"domain":"example.com","n":[1.50,null]}`,
		},
		{
			`{"entity_type": "Ip", "id": "gateway", "properties": {"address": "2001:0DB8:0::1"}}`,
			"gateway", "ip:2001:db8::1", `{"address":"2001:db8::1"}`,
		},
		{`{"entity_type": "Individual", "id": "a"}`, "a", "", `{}`},
	} {
		t.Run(c.id, func(t *testing.T) {
			step := mustAdmit(t, command(t, model.CreateNode, c.payload)).Steps[0]
			assert.Equal(t, c.id, step.Subject.ID)
			assert.Equal(t, c.key, step.Key)
			assert.Equal(t, c.properties, step.Properties)
		})
	}
}

func TestGeneratedIDsDependOnlyOnNonceAndPosition(t *testing.T) {
	steps := mustAdmit(t, creates(2)).Steps
	assert.Regexp(t, `^individual:[a-z2-7]{16}$`, steps[0].Subject.ID)
	assert.NotEqual(t, steps[0].Subject.ID, steps[1].Subject.ID)
	assert.Equal(t, steps[0].Subject.ID, mustAdmit(t, creates(1)).Steps[0].Subject.ID)

	other, err := admit.Command(creates(1), types, "bbbbbbbbbbbb")
	require.NoError(t, err)
	assert.NotEqual(t, steps[0].Subject.ID, other.Steps[0].Subject.ID)
}

func TestAMergingCreateMayLackRequiredProperties(t *testing.T) {
	payload := `{"entity_type": "Organization", "id": "a", "if_exists": "merge"}`
	plan := mustAdmit(t, command(t, model.CreateNode, payload))
	assertRefusal(t, plan.Steps[0].CreateErr, model.ValidationError, "payload.properties.name")
}

func TestUpdatesBecomeEffects(t *testing.T) {
	plan := mustAdmit(t, command(t, model.UpdateNode, `{
		"id": "a", "properties": {"colour": "red", "ignored": null}, "unset": ["size"], "merge_strategy": "additive",
		"add_to_set": {"tags": "[\"in a string\"]"}, "remove_from_set": {"tags": ["x"]}, "increment": {"hits": "2"}
	}`))
	var effects []string
	for _, effect := range plan.Steps[0].Effects {
		effects = append(effects, fmt.Sprintf("%s %s %s", effect.Kind, effect.Property, effect.Value))
	}
	assert.Equal(t, []string{
		`set colour "red"`, `unset size `, `add tags ["in a string"]`, `remove tags ["x"]`, `increment hits 2`,
	}, effects)
	assert.True(t, plan.Steps[0].Additive)
	assert.Contains(t, plan.Notice(), "null in properties is ignored")
	assert.Equal(t, 5*time.Minute, plan.QueueTTL)
}

func TestRefs(t *testing.T) {
	site := operation(t, "site", model.CreateNode, `{"entity_type": "Domain", "properties": {"domain": "a.example"}}`)
	link := operation(t, "", model.CreateEdge,
		`{"source_id": "@site", "target_id": "domain:B.example", "edge_type": "LINKS"}`)

	t.Run("a name refers to an earlier operation", func(t *testing.T) {
		steps := mustAdmit(t, batch(site, link)).Steps
		assert.Same(t, steps[0], steps[1].Source.Step)
		assert.Nil(t, mustAdmit(t, batch(link, site)).Steps[0].Source.Step)
	})
	t.Run("a name is used once", func(t *testing.T) {
		_, err := admit.Command(batch(site, site), types, nonce)
		assertRefusal(t, err, model.ValidationError, "payload.operations[1].ref")
	})
	t.Run("an id is kept both as written and normalised", func(t *testing.T) {
		target := mustAdmit(t, batch(link)).Steps[0].Target
		assert.Equal(t, "domain:B.example", target.ID)
		assert.Equal(t, "domain:b.example", target.Canonical)
	})
	t.Run("a lone target stands for a missing id", func(t *testing.T) {
		plan := mustAdmit(t, model.Command{Type: model.DeleteNode, TargetNodeIDs: []string{"a"}})
		assert.Equal(t, "a", plan.Steps[0].Subject.ID)
	})
	t.Run("a target may be created by the command", func(t *testing.T) {
		c := batch(site)
		c.TargetNodeIDs = []string{"domain:A.example", "other"}
		targets := mustAdmit(t, c).Targets
		assert.True(t, targets[0].Created)
		assert.False(t, targets[1].Created)
	})
	t.Run("the plan predicts what to load", func(t *testing.T) {
		c := batch(site, link, operation(t, "", model.DeleteNode, `{"id": "old"}`))
		c.IdempotencyKey, c.CorrelationID = "k1", "r1"
		var need model.Need
		mustAdmit(t, c).Want(withRole(t, "editor"), &need)
		edge := admit.EdgeID("domain:a.example", "LINKS", "domain:b.example")
		need.Entities = slices.Compact(slices.Sorted(slices.Values(need.Entities)))
		assert.Equal(t, model.Need{
			Entities: []string{"domain:B.example", "domain:a.example", "domain:b.example", edge, "old"},
			Keys:     []string{"domain:a.example"}, EdgesOf: []string{"old"}, Runs: []string{"r1"},
			Receipts: []model.ReceiptKey{{Agent: "ann", Key: "k1"}},
		}, need)
	})
}

func TestFingerprintCoversOnlyTheMeaningOfTypeAndPayload(t *testing.T) {
	fingerprint := func(commandType, properties, note string) string {
		c := command(t, commandType, `{"id": "a", "properties": `+properties+`}`)
		c.IdempotencyKey, c.Note = "k1", note
		return mustAdmit(t, c).Fingerprint
	}
	first := fingerprint(model.UpdateNode, `{"x": 1, "y": 2}`, "")
	assert.Equal(t, first, fingerprint(model.UpdateNode, `{"y":2.0,"x":1}`, "another note"))
	assert.NotEqual(t, first, fingerprint(model.UpdateNode, `{"x": 1, "y": 3}`, ""))
	assert.NotEqual(t, first, fingerprint(model.UpdateEdge, `{"x": 1, "y": 2}`, ""))
}

// Stored edges have these ids, so the hash must never change.
func TestEdgeIDIsStable(t *testing.T) {
	assert.Equal(t, "edge:byc2hhjh2ml4okmo75zavco5", admit.EdgeID("a", "KNOWS", "b"))
}

func TestAuthorise(t *testing.T) {
	commands := map[string]model.Command{
		"create_node": command(t, model.CreateNode, `{"entity_type": "Individual"}`),
		"update_node": command(t, model.UpdateNode, `{"id": "a", "unset": ["p"]}`),
		"delete_node": command(t, model.DeleteNode, `{"id": "a"}`),
		"create_edge": command(t, model.CreateEdge, `{"source_id": "a", "target_id": "b", "edge_type": "KNOWS"}`),
		"update_edge": command(t, model.UpdateEdge, `{"id": "e", "unset": ["p"]}`),
		"delete_edge": command(t, model.DeleteEdge, `{"id": "e"}`),
		"merge_nodes": command(t, model.MergeNodes, `{"id": "a", "from_ids": ["b"]}`),
		"full batch":  creates(model.MaxNonBulkOperations),
		"bulk batch":  creates(model.MaxNonBulkOperations + 1),
	}
	plans, everything := map[string]*admit.Plan{}, []string{}
	for name, c := range commands {
		plans[name], everything = mustAdmit(t, c), append(everything, name)
	}
	for role, want := range map[string][]string{
		"enrichment": {"create_node", "update_node", "create_edge", "full batch"},
		"expansion":  {"create_node", "create_edge", "full batch"},
		"validation": {"update_node"},
		"triage":     {"update_node"},
		"cleanup":    {"delete_node", "delete_edge"},
		"editor":     everything,
		"admin":      everything,
		"readonly":   nil,
	} {
		t.Run(role, func(t *testing.T) {
			var allowed []string
			for name, plan := range plans {
				if plan.Authorise(withRole(t, role)) == nil {
					allowed = append(allowed, name)
				}
			}
			assert.ElementsMatch(t, want, allowed)
		})
	}
	t.Run("each operation of a batch is checked", func(t *testing.T) {
		plan := mustAdmit(t, batch(
			operation(t, "", model.CreateNode, `{"entity_type": "Individual"}`),
			operation(t, "", model.DeleteNode, `{"id": "a"}`),
		))
		denied := plan.Authorise(withRole(t, "expansion"))
		require.NotNil(t, denied)
		assertRefusal(t, denied, model.PermissionDenied, "payload.operations[1].command_type")
	})
}

func TestSuggestions(t *testing.T) {
	for text, want := range map[string]string{
		"Example.com": "domain:example.com", "192.0.2.1": "ip:192.0.2.1", "ann@example.com": "email:ann@example.com",
		"domain:example.com": "", "just words": "",
	} {
		assert.Equal(t, want, admit.GuessID(text, types), text)
	}
	for name, want := range map[string]string{"Domian": "Domain", "Person": "Individual"} {
		_, err := admit.LookupType("entity_type", name, types)
		refusal, refused := errors.AsType[*model.Error](err)
		require.True(t, refused, name)
		assert.Contains(t, refusal.Details["nearest"], want)
	}
}
