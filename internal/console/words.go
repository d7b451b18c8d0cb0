package console

import (
	"cmp"
	"fmt"
	"time"

	"graphconductor/internal/base/jsonx"
)

// tones colour the states of runs and deliveries, and the verdicts on steps.
var tones = map[string]string{
	"running": "busy", "waiting": "warn", "completed": "good", "failed": "bad", "pending": "warn", "delivered": "good",
	"done": "good", "approved": "good", "elapsed": "good", "rejected": "bad", "timed_out": "warn", "no_holder": "warn", "postcondition_unmet": "warn",
}

func tone(state string) string { return tones[state] }

// phrases put the server's words for people.
var phrases = map[string]string{
	"at_capacity": "no slot is free", "awaiting_dependencies": "waits for other runs", "awaiting_parent": "its parent has not started",
	"slot_freed": "a slot came free", "cap_raised": "the cap was raised", "dependencies_completed": "its dependencies completed",
	"parent_started": "its parent started", "cancelled_in_queue": "cancelled in the queue",
	"parent_aborted": "its parent was aborted", "parent_failed": "its parent failed",
	"dependency_failed": "a dependency failed", "dependency_aborted": "a dependency was aborted",
	"human_step": "waits for a person", "timer_step": "waits for a timer", "agent_step": "went on to an agent", "action_step": "went on to an action",
	"timed_out": "timed out", "no_holder": "no holder", "postcondition_unmet": "postcondition unmet",
}

// inWords leaves an error's code, or a person's text, as it is.
func inWords(reason string) string { return cmp.Or(phrases[reason], reason) }

// span writes seconds in their two largest units.
func span(seconds float64) string {
	length := time.Duration(seconds * float64(time.Second))
	units := []struct {
		name string
		size time.Duration
	}{{"d", 24 * time.Hour}, {"h", time.Hour}, {"min", time.Minute}, {"s", time.Second}}
	for i, unit := range units {
		if length < unit.size {
			continue
		}
		text := fmt.Sprintf("%d %s", length/unit.size, unit.name)
		if i+1 < len(units) && length%unit.size >= units[i+1].size {
			text += fmt.Sprintf(" %d %s", length%unit.size/units[i+1].size, units[i+1].name)
		}
		return text
	}
	return fmt.Sprintf("%d ms", length.Milliseconds())
}

// prettyRunes bounds a value on a page that fetches itself again and again.
const prettyRunes = 20_000

func pretty(value jsonx.Value) string { return shorten(prettyRunes, indented(string(value))) }

// indents is how many times a row of a tree steps in. Past a few levels there is no room for more.
func indents(depth int) int { return min(depth, 8) }
