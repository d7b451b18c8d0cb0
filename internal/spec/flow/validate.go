package flow

import (
	"maps"
	"slices"
	"strings"
	"time"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
	"graphconductor/internal/spec/schemafit"
)

// Operation is what an action step can call.
type Operation struct {
	Input, Output jsonx.Value
	// Supplied are input properties that the engine fills in.
	Supplied []string
	// Lenient marks the server's own tools, which take "5" for 5 and a lone value for a list.
	Lenient bool
}

// Catalogue is what a graph may refer to. Workers, roles and events may arrive after publishing,
// so unless Strict their absence is only a warning.
type Catalogue struct {
	Operations                    map[string]Operation
	Roles, Events, ParameterTypes []string
	Strict                        bool
}

type validator struct {
	*Graph
	catalogue        *Catalogue
	errors, warnings problems
	isStep           map[string]bool
	outputs          map[string]*schemafit.Schema // by step
	suggested        map[[2]string]string
}

// Validate finds what would keep the graph from running. A nil catalogue skips the references.
// Faults of shape come alone, since the other checks would only echo them.
func (g *Graph) Validate(c *Catalogue) Validation {
	if g == nil {
		g = new(Graph)
	}
	if found := g.shapeFaults(); found != nil {
		return verdict(found, nil)
	}
	v := validator{Graph: g, catalogue: c, isStep: map[string]bool{}, outputs: map[string]*schemafit.Schema{}, suggested: map[[2]string]string{}}
	for _, step := range g.Steps {
		v.isStep[step.ID] = true
	}
	v.checkLinks()
	for i := range g.Steps {
		v.checkStep(&g.Steps[i])
	}
	for _, trigger := range g.Triggers {
		v.checkTrigger(trigger)
	}
	v.checkParameterTypes()
	v.checkReachable()
	v.checkCycles()
	return verdict(v.errors, v.warnings)
}

// mayArriveLater is the list for a reference that can still come true.
func (v *validator) mayArriveLater() *problems {
	if v.catalogue.Strict {
		return &v.errors
	}
	return &v.warnings
}

func (v *validator) checkTrigger(t Trigger) {
	v.checkPredicate(t.subject(), "filter", t.Filter)
	switch t.Kind {
	case "event", "webhook":
		if t.EventID == "" {
			v.errors.about(t.subject(), "unknown_event_ref", "eventId is missing; name the event that starts the workflow")
		} else if v.catalogue != nil && !slices.Contains(v.catalogue.Events, t.EventID) {
			v.mayArriveLater().about(t.subject(), "unknown_event_ref", "the event %q is not declared; declare it, or use another: %s",
				t.EventID, document.Nearest(t.EventID, v.catalogue.Events))
		}
	case "cron":
		if _, err := parseCron(t.Cron); err != nil {
			v.errors.about(t.subject(), "invalid_cron", `cron %s cannot be read: %v; write minute, hour, day, month and weekday (0-6), as in "0 8 * * 1"`, document.Quote(t.Cron), err)
		} else if t.NextTick(time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
			v.errors.about(t.subject(), "invalid_cron", "cron %q never fires; choose a day that exists", t.Cron)
		}
	case "channel", "agent", "workflow":
		v.warnings.about(t.subject(), "trigger_never_fires", "the kind %s never fires on this server; use manual, cron, event or graph", t.Kind)
	}
}

func (v *validator) checkParameterTypes() {
	if v.catalogue == nil {
		return
	}
	known := slices.Concat(v.catalogue.ParameterTypes, parameters.BuiltIn())
	for _, name := range slices.Sorted(maps.Keys(v.Parameters)) {
		if wanted := v.Parameters[name].Type; !slices.Contains(known, wanted) {
			v.errors.add("unknown_parameter_type", "parameters."+name+" has the type "+document.Quote(wanted)+
				", which is not defined; define it, or use another: "+v.errors.nearest(wanted, known))
		}
	}
}

// checkPredicate only warns, since Omadia accepts a predicate that can never hold.
func (v *validator) checkPredicate(s subject, field string, p *Predicate) {
	for _, leaf := range p.leaves() {
		path := leaf.Path
		if leaf.ordersOddly() {
			v.warnings.about(s, "odd_comparison", "%s orders %s against %s, which never holds for a number; write a number without quotes",
				field, document.Quote(path), document.Describe(string(leaf.Value)))
		}
		if root, _, _ := strings.Cut(path, "."); root != "ctx" && root != "stepResult" {
			v.warnings.about(s, "unknown_path", "%s reads %s, which is always missing; start the path with ctx. or stepResult.", field, document.Quote(path))
		} else if _, fault := v.contextFault(path, &v.warnings); fault != "" {
			v.warnings.about(s, "unknown_path", "%s reads %s, but %s", field, document.Quote(path), fault)
		}
	}
}

// contextFault says why a path names a step or a parameter that the graph lacks, or gives "".
func (v *validator) contextFault(path string, list *problems) (code, fault string) {
	parts := strings.SplitN(path, ".", 4)
	if len(parts) < 3 || parts[0] != "ctx" {
		return "", ""
	}
	switch _, declared := v.Parameters[parts[2]]; {
	case list.full():
	case (parts[1] == "steps" || parts[1] == "stepAttempts") && !v.isStep[parts[2]]:
		return "unknown_step_ref", "there is no step " + document.Quote(parts[2]) + "; " + v.nearest(parts[1], parts[2], ids(v.Steps))
	case parts[1] == "parameters" && !declared:
		return "unknown_parameter_ref", "there is no parameter " + document.Quote(parts[2]) + "; declare it, or use another: " +
			v.nearest(parts[1], parts[2], slices.Sorted(maps.Keys(v.Parameters)))
	}
	return "", ""
}

// nearest searches once for a slip that a graph repeats thousands of times.
func (v *validator) nearest(group, name string, known []string) string {
	key := [2]string{group, document.Truncate(name, longestID/2)}
	if v.suggested[key] == "" {
		v.suggested[key] = document.Nearest(name, known)
	}
	return v.suggested[key]
}
