package resources

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
)

const (
	maxCompletions = 100
	// maxScanned is how many runs, events or workflows are read to find those that match a prefix.
	maxScanned = 1000
)

// completer completes the arguments of templates and prompts. An argument's name decides what is offered, unless the
// kind of resource lists its own ids.
type completer struct{ *Resources }

func (c completer) CompleteResourceArgument(
	ctx context.Context, uri string, argument mcp.CompleteArgument, given mcp.CompleteContext,
) (*mcp.Completion, error) {
	rest, ours := strings.CutPrefix(uri, scheme)
	if !ours {
		return &mcp.Completion{}, nil
	}
	workspace, _, _ := strings.Cut(rest, "/")
	if workspace == "{workspace}" {
		workspace = given.Arguments["workspace"]
	}
	for _, k := range c.kinds {
		if k.template() == uri && k.variable == argument.Name {
			return c.complete(ctx, workspace, argument, k.ids)
		}
	}
	return c.complete(ctx, workspace, argument, nil)
}

func (c completer) CompletePromptArgument(
	ctx context.Context, name string, argument mcp.CompleteArgument, given mcp.CompleteContext,
) (*mcp.Completion, error) {
	if !slices.ContainsFunc(prompts, func(p prompt) bool { return p.Name == name }) {
		return &mcp.Completion{}, nil
	}
	return c.complete(ctx, given.Arguments["workspace"], argument, nil)
}

// complete returns the candidates that start with the typed value. If the engine refuses the input, it returns no
// completions instead of an error, since a person is still typing.
func (c completer) complete(
	ctx context.Context, workspace string, argument mcp.CompleteArgument, listIDs idLister,
) (*mcp.Completion, error) {
	values, err := c.candidates(ctx, workspace, argument, listIDs)
	if isTransient(err) {
		return nil, err
	}
	values = slices.DeleteFunc(values, func(value string) bool { return !strings.HasPrefix(value, argument.Value) })
	hasMore := len(values) > maxCompletions
	return &mcp.Completion{Values: values[:min(len(values), maxCompletions)], HasMore: hasMore}, nil
}

func (c completer) candidates(
	ctx context.Context, workspace string, argument mcp.CompleteArgument, listIDs idLister,
) ([]string, error) {
	who := c.identify(ctx)
	if argument.Name == "workspace" {
		return c.workspaceNames(ctx, who)
	}
	session, err := c.engine.Session(who, workspace)
	if err != nil {
		return nil, err
	}
	if listIDs != nil {
		return listIDs(ctx, session)
	}
	switch argument.Name {
	case "id", "node_id":
		return session.NodeIDs(ctx, argument.Value, maxCompletions+1)
	case "event_id":
		return eventIDs(ctx, session, argument.Value)
	case "correlation_id":
		return c.runIDs(ctx, session)
	}
	return nil, nil
}

// runIDs returns the ids of the runs that wrote most recently, followed by the latest started runs.
func (c completer) runIDs(ctx context.Context, session *conductor.Session) ([]string, error) {
	request := conductor.TimelineRequest{GroupBy: "run", Page: conductor.Page{Limit: maxScanned}}
	timeline, err := session.Timeline(ctx, request)
	if err != nil {
		return nil, err
	}
	var ids []string
	written := map[string]bool{}
	for _, run := range timeline.Runs {
		ids = append(ids, run.CorrelationID)
		written[run.CorrelationID] = true
	}
	started, err := c.startedIDs(ctx, session)
	return append(ids, slices.DeleteFunc(started, func(id string) bool { return written[id] })...), err
}

// eventIDs returns the ids of the latest events. An id starts with its seq, so a prefix such as "evt_12" also finds
// that event, however old it is.
func eventIDs(ctx context.Context, session *conductor.Session, prefix string) ([]string, error) {
	requests := []conductor.TimelineRequest{{Page: conductor.Page{Limit: maxScanned}}}
	var seq int64
	if _, err := fmt.Sscanf(strings.ReplaceAll(prefix, "_", " "), "evt %d", &seq); err == nil && seq > 0 {
		exact := conductor.TimelineRequest{AfterSeq: new(seq - 1), Page: conductor.Page{Limit: 1}}
		requests = slices.Insert(requests, 0, exact)
	}
	var ids []string
	for _, request := range requests {
		timeline, err := session.Timeline(ctx, request)
		if err != nil {
			return nil, err
		}
		for _, event := range timeline.Events {
			if len(ids) == 0 || event.EventID != ids[0] {
				ids = append(ids, event.EventID)
			}
		}
	}
	return ids, nil
}
