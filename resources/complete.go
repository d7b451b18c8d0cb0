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
	mostCompletions = 100
	// recentSearched is how many of the latest runs or events a prefix is matched against.
	recentSearched = 1000
)

// completer completes an argument by its name, which means the same in every template and prompt
// unless a kind has its own ids.
type completer struct{ *Resources }

func (c completer) CompleteResourceArgument(ctx context.Context, uri string, argument mcp.CompleteArgument, given mcp.CompleteContext) (*mcp.Completion, error) {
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

func (c completer) CompletePromptArgument(ctx context.Context, name string, argument mcp.CompleteArgument, given mcp.CompleteContext) (*mcp.Completion, error) {
	if !slices.ContainsFunc(prompts, func(p prompt) bool { return p.Name == name }) {
		return &mcp.Completion{}, nil
	}
	return c.complete(ctx, given.Arguments["workspace"], argument, nil)
}

// complete offers nothing for input that the engine refuses, since a person is still typing it.
func (c completer) complete(ctx context.Context, workspace string, argument mcp.CompleteArgument, own idLister) (*mcp.Completion, error) {
	values, err := c.candidates(ctx, workspace, argument, own)
	if transient(err) {
		return nil, err
	}
	values = slices.DeleteFunc(values, func(value string) bool { return !strings.HasPrefix(value, argument.Value) })
	return &mcp.Completion{Values: values[:min(len(values), mostCompletions)], HasMore: len(values) > mostCompletions}, nil
}

func (c completer) candidates(ctx context.Context, workspace string, argument mcp.CompleteArgument, own idLister) ([]string, error) {
	who := c.identify(ctx)
	if argument.Name == "workspace" {
		return c.workspaceNames(ctx, who)
	}
	session, err := c.engine.Session(who, workspace)
	if err != nil {
		return nil, err
	}
	if own != nil {
		return own(ctx, session)
	}
	switch argument.Name {
	case "id", "node_id":
		return session.NodeIDs(ctx, argument.Value, mostCompletions+1)
	case "event_id":
		return eventIDs(ctx, session, argument.Value)
	case "correlation_id":
		return c.runIDs(ctx, session)
	}
	return nil, nil
}

// runIDs offers the runs that wrote last, and then the latest started ones.
func (c completer) runIDs(ctx context.Context, session *conductor.Session) ([]string, error) {
	timeline, err := session.Timeline(ctx, conductor.TimelineRequest{GroupBy: "run", Page: conductor.Page{Limit: recentSearched}})
	if err != nil {
		return nil, err
	}
	var ids []string
	written := map[string]bool{}
	for _, run := range timeline.Runs {
		ids, written[run.CorrelationID] = append(ids, run.CorrelationID), true
	}
	started, err := c.startedIDs(ctx, session)
	return append(ids, slices.DeleteFunc(started, func(id string) bool { return written[id] })...), err
}

// eventIDs offers the latest events. An id starts with its seq, so "evt_12" finds that one
// however old it is.
func eventIDs(ctx context.Context, session *conductor.Session, prefix string) ([]string, error) {
	requests := []conductor.TimelineRequest{{Page: conductor.Page{Limit: recentSearched}}}
	var seq int64
	if _, err := fmt.Sscanf(strings.ReplaceAll(prefix, "_", " "), "evt %d", &seq); err == nil && seq > 0 {
		requests = slices.Insert(requests, 0, conductor.TimelineRequest{AfterSeq: new(seq - 1), Page: conductor.Page{Limit: 1}})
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
