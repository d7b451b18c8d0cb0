package console

import (
	"graphconductor/internal/spec/flow"
)

const (
	durationHelp = "Such as PT30M, PT12H or P2D."
	templateHelp = "{{ctx.NAME}} is the run's input, and {{steps.STEP.NAME}} an earlier result."
)

// stepFields returns the form for a step of any kind. The page hides the fields of the other kinds.
func stepFields(graph *flow.Graph, id string) []field {
	fallbacks := []option{{"", "None: the run fails"}}
	for _, t := range graph.Transitions {
		if t.Source == id {
			fallbacks = append(fallbacks, option{t.ID, "Go to " + t.Target + " (" + t.ID + ")"})
		}
	}
	return []field{
		{Name: "id", Label: "Name", Required: true},
		{Name: "kind", Label: "Kind", Control: choiceControl, Options: []option{
			{flow.Agent, "An agent does a task"}, {flow.HumanStep, "A person decides"},
			{flow.Action, "The server calls an operation"}, {flow.TimerStep, "A timer waits"},
		}},
		{Kinds: "agent", Name: "agentId", Label: "Queue", Help: "Agents pull its task from here."},
		{Kinds: "agent", Name: "lease", Label: "Lease", Placeholder: "PT5M", Help: "How long the agent may be silent."},
		{Kinds: "agent", Name: "prompt", Label: "Prompt", Control: linesControl, Help: templateHelp},
		{Kinds: "agent", Name: "resultSchema", Label: "Schema of the result", Control: jsonControl},
		{Kinds: "action", Name: "actionId", Label: "Operation", Help: "A tool, or a worker's operation."},
		{
			Kinds: "action", Name: "input", Label: "Input", Control: jsonControl,
			Placeholder: `{"correlation_id": "{{ctx.run.id}}"}`,
		},
		{Kinds: "human", Name: "human.principal.kind", Label: "Ask", Control: choiceControl, Options: []option{
			{"role", "A role's holders"}, {"user", "One user"},
		}},
		{Kinds: "human", Name: "human.principal.ref", Label: "Role or user"},
		{Kinds: "human", Name: "human.message", Label: "Message", Control: linesControl, Help: templateHelp},
		{Kinds: "human", Name: "human.quorum", Label: "Who must approve", Control: choiceControl, Options: []option{
			{"", "Any one holder"}, {"all", "All holders"},
		}},
		{Kinds: "human", Name: "human.deadline", Label: "Deadline", Help: durationHelp},
		{Kinds: "human", Name: "human.reminderInterval", Label: "Remind every", Help: "By the run's webhook."},
		{Kinds: "human", Name: "human.channel", Label: "Channel", Help: "Passed on in reminders."},
		{Kinds: "human", Name: "human.responseSchema", Label: "Schema of the response", Control: jsonControl},
		{
			Kinds: "timer", Name: "timer.duration", Label: "Wait for",
			Help: durationHelp + " It then takes its fallback.",
		},
		{
			Name: "postcondition", Label: "Postcondition", Control: predicateControl, Placeholder: "stepResult.found",
			Help: "A result that does not meet it takes the fallback.",
		},
		{
			Name: "fallbackTransitionId", Label: "Fallback", Control: choiceControl, Options: fallbacks,
			Help: "On failure, time-out, or no guard met.",
		},
		{Name: "timeout", Label: "Time-out", Help: durationHelp},
	}
}

func transitionFields(graph *flow.Graph, _ string) []field {
	var steps []option
	for _, step := range graph.Steps {
		steps = append(steps, option{step.ID, step.ID})
	}
	return []field{
		{Name: "source", Label: "From", Control: choiceControl, Options: steps},
		{
			Name: "target", Label: "To", Control: choiceControl, Required: true,
			Options: append([]option{{"", "Choose a step"}}, steps...),
		},
		{
			Name: "guard", Label: "Guard", Control: predicateControl, Placeholder: "stepResult.approved",
			Help: "Without one, it is always taken. A path starts at stepResult or ctx.",
		},
		{Name: "id", Label: "Name", Placeholder: "FROM-TO"},
	}
}

func triggerFields(*flow.Graph, string) []field {
	return []field{
		{Name: "kind", Label: "Kind", Control: choiceControl, Options: []option{
			{"graph", "The graph changes"}, {"cron", "On a schedule"},
			{"event", "An event is emitted"}, {"manual", "Someone starts it"},
		}},
		{Name: "id", Label: "Name", Placeholder: "Its kind"},
		{
			Kinds: "cron", Name: "cron", Label: "Schedule", Placeholder: "0 8 * * 1",
			Help: "Cron in UTC, @daily or @every 90s.",
		},
		{Kinds: "event webhook", Name: "eventId", Label: "Event"},
		{Kinds: "graph", Name: "entityType", Label: "Entity type", Placeholder: "Any"},
		{
			Kinds: "graph", Name: "op", Label: "Change", Control: choiceControl,
			Options: append([]option{{"", "Any"}}, optionsOf("created", "updated", "deleted")...),
		},
		{Name: "filter", Label: "Filter", Control: predicateControl, Placeholder: "ctx.id"},
		{
			Name: "maxDepth", Label: "Longest chain", Control: numberControl,
			Help: "Of runs that trigger each other: 1 to 10.",
		},
	}
}

func parameterFields(*flow.Graph, string) []field {
	return []field{{
		Name: "parameters", Label: "Parameters", Control: jsonControl,
		Placeholder: `{"depth": {"type": "integer", "default": 2}}`,
		Help:        "Each name with its type. Steps use one as {name}.",
	}}
}
