// Package finding holds the results of the doctor command's checks. It is a package of its own so that the stores
// can report findings without importing the command line.
package finding

import (
	"fmt"
	"slices"
)

// The levels of a finding.
const (
	OK   = "ok"
	Warn = "warn"
	Fail = "fail"
)

// Finding is the outcome of one check.
type Finding struct {
	Check string `json:"check"`
	// Level is "ok", "warn" or "fail".
	Level   string `json:"level"`
	Message string `json:"message"`
	// Fix says how to resolve a warning or a failure.
	Fix string `json:"fix,omitempty"`
}

// List collects findings in the order of the checks.
type List []Finding

// OK adds a check that passed.
func (l *List) OK(check, format string, args ...any) { l.add(check, OK, "", format, args) }

// Warn adds something that works, but is a risk or needs attention.
func (l *List) Warn(check, fix, format string, args ...any) { l.add(check, Warn, fix, format, args) }

// Fail adds something that does not work.
func (l *List) Fail(check, fix, format string, args ...any) { l.add(check, Fail, fix, format, args) }

func (l *List) add(check, level, fix, format string, args []any) {
	*l = append(*l, Finding{Check: check, Level: level, Message: fmt.Sprintf(format, args...), Fix: fix})
}

// Count returns the number of findings with the given level.
func (l List) Count(level string) int {
	return len(slices.DeleteFunc(slices.Clone(l), func(f Finding) bool { return f.Level != level }))
}
