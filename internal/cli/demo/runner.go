package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/present/termtext"
)

// object is a JSON object.
type object = map[string]any

// runner makes the scenario's tool calls and prints its lines. After the first error it does neither, so that the
// steps need no error checks and never print something that did not happen.
type runner struct {
	ctx    context.Context
	out    io.Writer
	store  scratchStore
	agents []*agent
	err    error
}

func (s *runner) addAgent(name, role, run string) *agent {
	a := &agent{name: name, role: role, run: run}
	s.agents = append(s.agents, a)
	return a
}

// startAgents starts all the agents' servers concurrently on the empty store.
func (s *runner) startAgents() {
	var starts errgroup.Group
	for _, a := range s.agents {
		starts.Go(func() error { return a.start(s.ctx, s.store) })
	}
	s.err = starts.Wait()
}

func (s *runner) stopAgents() (err error) {
	for _, a := range s.agents {
		err = errors.Join(err, a.stop())
	}
	if s.ctx.Err() != nil {
		return nil // the interrupt killed them
	}
	return err
}

// call calls a tool as an agent, and records an error unless the reply has the wanted status.
func (s *runner) call(a *agent, want conductor.Status, tool string, arguments object) (reply mcpclient.Reply) {
	if s.err != nil {
		return reply
	}
	reply, err := a.client.Call(s.ctx, tool, arguments)
	if err != nil {
		s.err = fmt.Errorf("%s calling %s: %w", a.name, tool, err)
	} else if reply.Status != want {
		s.err = fmt.Errorf("%s expected %s from %s, and got %s", a.name, want, tool, reply.Raw)
	}
	return reply
}

// submit sends a command as part of the agent's run.
func (s *runner) submit(a *agent, want conductor.Status, command object) mcpclient.Reply {
	command["correlation_id"] = a.run
	return s.call(a, want, "submit_command", command)
}

// expect returns the text at a path of a reply, and records an error unless it equals want.
func (s *runner) expect(reply mcpclient.Reply, path, want string) string {
	got := joinValues(reply.Get(path))
	if s.err == nil && got != want {
		s.err = fmt.Errorf("expected %q at %s, and got %s", want, path, reply.Raw)
	}
	return got
}

// joinValues returns a JSON value as text, with commas between the elements of an array.
func joinValues(value gjson.Result) string {
	var items []string
	for _, item := range value.Array() {
		items = append(items, item.String())
	}
	return strings.Join(items, ", ")
}

func (s *runner) print(format string, args ...any) {
	if s.err == nil {
		_, s.err = fmt.Fprintln(s.out, termtext.Safe(fmt.Sprintf(format, args...)))
	}
}

func (s *runner) heading(title string) {
	s.print("")
	s.print("%s", title)
}

// printStep prints one step: the agent, the reply's status, and what happened.
func (s *runner) printStep(a *agent, reply mcpclient.Reply, format string, args ...any) {
	s.print("  %-7s  %-17s  %s", a.name, reply.Status, fmt.Sprintf(format, args...))
}
