package console

import (
	"cmp"
	"fmt"
	"time"

	"graphconductor/internal/base/jsonx"
)

// stateClasses maps the states of runs and deliveries, and the verdicts of steps, to the CSS class that colours
// them.
var stateClasses = map[string]string{
	"running":   "busy",
	"completed": "good", "delivered": "good", "done": "good", "approved": "good", "elapsed": "good",
	"waiting": "warn", "pending": "warn", "timed_out": "warn", "no_holder": "warn", "postcondition_unmet": "warn",
	"failed": "bad", "rejected": "bad",
}

func stateClass(state string) string { return stateClasses[state] }

// phrases maps the server's reason codes to readable text.
var phrases = map[string]string{
	"at_capacity":            "no slot is free",
	"awaiting_dependencies":  "waits for other runs",
	"awaiting_parent":        "its parent has not started",
	"slot_freed":             "a slot came free",
	"cap_raised":             "the cap was raised",
	"dependencies_completed": "its dependencies completed",
	"parent_started":         "its parent started",
	"cancelled_in_queue":     "cancelled in the queue",
	"parent_aborted":         "its parent was aborted",
	"parent_failed":          "its parent failed",
	"dependency_failed":      "a dependency failed",
	"dependency_aborted":     "a dependency was aborted",
	"human_step":             "waits for a person",
	"timer_step":             "waits for a timer",
	"agent_step":             "went on to an agent",
	"action_step":            "went on to an action",
	"timed_out":              "timed out",
	"no_holder":              "no holder",
	"postcondition_unmet":    "postcondition unmet",
}

// humanize returns the phrase for a reason code. Any other text, such as an error code or a note, is unchanged.
func humanize(reason string) string { return cmp.Or(phrases[reason], reason) }

// formatDuration formats seconds in the two largest units, such as "2 d 3 h". It leaves out the second if it is 0.
func formatDuration(seconds float64) string {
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

// maxPrettyRunes limits a JSON value on a page, since live pages are fetched again and again.
const maxPrettyRunes = 20_000

func prettyJSON(value jsonx.Value) string { return shorten(maxPrettyRunes, indented(string(value))) }

// indentLevel returns how far a row of a run tree is indented. It is capped so that deep rows still fit.
func indentLevel(depth int) int { return min(depth, 8) }
