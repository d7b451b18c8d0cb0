package layertest

import (
	"fmt"
	"strings"
)

// These are guards and steps that many workflows in the tests use.
const (
	AnyResult  = "{op: always}"
	IsApproved = "{op: eq, path: stepResult.approved, value: true}"

	AgentStep     = "kind: agent, agentId: work"
	IncrementStep = `kind: action, actionId: submit_command, ` +
		`input: {command_type: update_node, payload: {id: "domain:a.com", increment: {"n": 1}}}`
	AskPatStep = "kind: human, human: {principal: {kind: user, ref: pat}}"
)

// Sequence returns a workflow in YAML whose steps a, b, c… follow one another. Each argument holds the keys of one
// step, apart from its id.
func Sequence(steps ...string) string {
	var listed, links []string
	for i, step := range steps {
		listed = append(listed, fmt.Sprintf("{id: %c, %s}", 'a'+i, step))
		if i > 0 {
			links = append(links, fmt.Sprintf("{id: %c%c, source: %[1]c, target: %[2]c}", 'a'+i-1, 'a'+i))
		}
	}
	return fmt.Sprintf("entryStepId: a\nsteps: [%s]\ntransitions: [%s]\n",
		strings.Join(listed, ", "), strings.Join(links, ", "))
}

// Fork returns a workflow in YAML whose step a leads to the agent step "good" if guard holds, and otherwise falls
// back on the agent step "bad".
func Fork(step, guard string) string {
	return `entryStepId: a
steps:
- {id: a, fallbackTransitionId: fallback, ` + step + `}
- {id: good, kind: agent, agentId: good, prompt: "{{steps.a}}"}
- {id: bad, kind: agent, agentId: bad, prompt: "{{steps.a.error.code}}"}
transitions:
- {id: onward, source: a, target: good, guard: ` + guard + `}
- {id: fallback, source: a, target: bad}
`
}

// Triggered returns a Sequence with one trigger, which is given by its keys.
func Triggered(trigger string, steps ...string) string {
	return Sequence(steps...) + "triggers: [{id: t, " + trigger + "}]"
}

// digestBlueprint gives each flow its own splitter and indexer of pages. All flows send their parts to one shared
// reader.
const digestBlueprint = `
parameters: {words: {type: integer, default: 100}}
class:
  "read:{class}": {request: "parts:{class}", response: "read:{workspace}:{class}", settings: {words: "{words}"}}
flow:
  "split:{id}":
    input: "pages:{id}"
    output: "parts:{class}"
    rejects: "rejects:{id}"
    settings: {prompt: "Cut into {words} words"}
  "index:{id}": {input: "pages:{id}"}
interfaces:
  load: "pages:{id}"
  ask: {request: "parts:{class}", response: "read:{workspace}:{class}"}
`
