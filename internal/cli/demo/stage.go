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

// stage makes the story's calls and prints its lines. After the first failure it does neither,
// so that a scene reads as a script and nothing untrue is printed.
type stage struct {
	ctx    context.Context
	out    io.Writer
	store  scratch
	agents []*agent
	err    error
}

func (s *stage) cast(name, role, run string) *agent {
	a := &agent{name: name, role: role, run: run}
	s.agents = append(s.agents, a)
	return a
}

// open starts all the servers at once on the empty store.
func (s *stage) open() {
	var starts errgroup.Group
	for _, a := range s.agents {
		starts.Go(func() error { return a.start(s.ctx, s.store) })
	}
	s.err = starts.Wait()
}

func (s *stage) close() (err error) {
	for _, a := range s.agents {
		err = errors.Join(err, a.stop())
	}
	if s.ctx.Err() != nil {
		return nil // the interrupt killed them
	}
	return err
}

// call runs a tool that must reply with a status.
func (s *stage) call(a *agent, want conductor.Status, tool string, arguments object) (reply mcpclient.Reply) {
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
func (s *stage) submit(a *agent, want conductor.Status, command object) mcpclient.Reply {
	command["correlation_id"] = a.run
	return s.call(a, want, "submit_command", command)
}

// expect returns the text at a path of a reply, which must be want.
func (s *stage) expect(reply mcpclient.Reply, path, want string) string {
	got := text(reply.Get(path))
	if s.err == nil && got != want {
		s.err = fmt.Errorf("expected %q at %s, and got %s", want, path, reply.Raw)
	}
	return got
}

// text writes a list with commas.
func text(value gjson.Result) string {
	var items []string
	for _, item := range value.Array() {
		items = append(items, item.String())
	}
	return strings.Join(items, ", ")
}

func (s *stage) print(format string, args ...any) {
	if s.err == nil {
		_, s.err = fmt.Fprintln(s.out, termtext.Safe(fmt.Sprintf(format, args...)))
	}
}

func (s *stage) heading(title string) {
	s.print("")
	s.print("%s", title)
}

// say tells one step: who, the reply's status, and what happened.
func (s *stage) say(a *agent, reply mcpclient.Reply, format string, args ...any) {
	s.print("  %-7s  %-17s  %s", a.name, reply.Status, fmt.Sprintf(format, args...))
}
