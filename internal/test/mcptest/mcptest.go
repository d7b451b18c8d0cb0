// Package mcptest runs the real binary for tests, and connects real clients to it.
package mcptest

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/testservers"
)

// Store runs the binary's commands against one store.
type Store struct {
	t testing.TB
	// Flags select the store, and are added to every command.
	Flags []string
	// Binary, if set, runs in place of the one built from this tree.
	Binary string
	env    []string
}

// NewStore returns an embedded store in an empty folder.
func NewStore(t testing.TB) *Store { return StoreAt(t, "--data", t.TempDir()) }

// NewSharedStore returns an empty PostgreSQL store. It is a copy of a migrated template, which is much quicker than
// migrating. It has a Redis of its own, because Redis's keys and channels are the same for every store. The package's
// TestMain must call testservers.Main.
func NewSharedStore(t testing.TB) *Store {
	return withOwnRedis(t, testservers.PostgresFrom(t, "mcptest", migrate))
}

// NewUnmigratedSharedStore is like NewSharedStore, but the database has no tables until a command creates them.
func NewUnmigratedSharedStore(t testing.TB) *Store { return withOwnRedis(t, testservers.Postgres(t)) }

func withOwnRedis(t testing.TB, postgresURL string) *Store {
	return StoreAt(t, "--postgres", postgresURL, "--redis", testservers.OwnRedis(t).URL)
}

func migrate(postgresURL string) error {
	engine, err := conductor.Open(context.Background(), conductor.Config{PostgresURL: postgresURL, Passive: true})
	if err != nil {
		return err
	}
	return engine.Close()
}

// StoreAt returns the store that the flags select.
func StoreAt(t testing.TB, flags ...string) *Store { return &Store{t: t, Flags: flags} }

// WithEnv returns the same store, with more NAME=VALUE variables for its commands.
func (s *Store) WithEnv(variables ...string) *Store {
	return &Store{s.t, s.Flags, s.Binary, slices.Concat(s.env, variables)}
}

// Command prepares a command on this store. It does not inherit the test's GRAPH_CONDUCTOR_ variables.
func (s *Store) Command(args ...string) *exec.Cmd {
	binary := s.Binary
	if binary == "" {
		binary = Binary(s.t)
	}
	command := exec.Command(binary, slices.Concat(args, s.Flags)...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "GRAPH_CONDUCTOR_")
	})
	command.Env = append(command.Env, s.env...)
	return command
}

// Try runs a command that may fail, and waits for it to exit.
func (s *Store) Try(args ...string) (stdout, stderr string, err error) {
	var out, problems bytes.Buffer
	command := s.Command(args...)
	command.Stdout, command.Stderr = &out, &problems
	err = command.Run()
	return out.String(), problems.String(), err
}

// Run runs a command that must succeed, and returns its output.
func (s *Store) Run(args ...string) string {
	s.t.Helper()
	stdout, stderr, err := s.Try(args...)
	require.NoError(s.t, err, "%s%s", stdout, stderr)
	return stdout
}

// Token adds an agent and returns its token.
func (s *Store) Token(name, role string, flags ...string) string {
	s.t.Helper()
	return gjson.Get(s.Run(append([]string{"agent", "add", name, "--role", role, "--json"}, flags...)...), "token").Str
}

// Process is a running command, usually a server. It is killed when the test ends.
type Process struct {
	*exec.Cmd
	// URL is the MCP endpoint of an HTTP server.
	URL string
	// Wait waits for the process to end, and may be called more than once.
	Wait func() error

	t   testing.TB
	mu  sync.Mutex
	log strings.Builder
}

var listening = regexp.MustCompile(`url=(http\S+)`)

// start starts the command and collects its log. The channel receives the first URL in the log, and is closed when the
// log ends.
func (s *Store) start(command *exec.Cmd) (*Process, <-chan string) {
	s.t.Helper()
	stderr, err := command.StderrPipe()
	require.NoError(s.t, err)
	require.NoError(s.t, command.Start())
	p, urls, logged := &Process{Cmd: command, t: s.t}, make(chan string, 1), make(chan struct{})
	go func() {
		defer close(logged)
		defer close(urls)
		p.follow(stderr, urls)
	}()
	p.Wait = sync.OnceValue(func() error {
		<-logged
		return command.Wait()
	})
	s.t.Cleanup(func() {
		p.Kill()
		if s.t.Failed() {
			s.t.Logf("log of %v:\n%s", command.Args[1:], p.Log())
		}
	})
	return p, urls
}

func (p *Process) follow(stderr io.Reader, urls chan<- string) {
	lines, announced := bufio.NewReader(stderr), false
	for {
		line, err := lines.ReadString('\n')
		p.mu.Lock()
		p.log.WriteString(line)
		p.mu.Unlock()
		if match := listening.FindStringSubmatch(line); match != nil && !announced {
			announced = true
			urls <- match[1]
		}
		if err != nil {
			return
		}
	}
}

// Log returns what the process has written to stderr so far.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

// Kill does a kill -9 of the process, and waits for it to exit.
func (p *Process) Kill() {
	_ = p.Process.Kill() // it may have ended already
	_ = p.Wait()         // the error only reports the kill
}

// Start starts any command and returns its stdout. Read that to the end before calling Wait, which closes it.
func (s *Store) Start(args ...string) (*Process, io.Reader) {
	s.t.Helper()
	command := s.Command(args...)
	stdout, err := command.StdoutPipe()
	require.NoError(s.t, err)
	p, _ := s.start(command)
	return p, stdout
}

// HTTP starts a server on a free loopback port.
func (s *Store) HTTP(flags ...string) *Process {
	s.t.Helper()
	p, urls := s.start(s.Command(append([]string{"serve", "--http", "127.0.0.1:0"}, flags...)...))
	p.URL = <-urls
	require.NotEmpty(s.t, p.URL, p.Log())
	return p
}

// Client is a connected MCP client whose Must and Expect fail the test on an error. It is closed when the test ends.
type Client struct {
	*mcpclient.Client
	Server *Process
	t      testing.TB
}

// Connect connects to an HTTP server.
func (p *Process) Connect(token string, options mcpclient.Options) *Client {
	p.t.Helper()
	return p.connected(mcpclient.OverHTTP(context.WithoutCancel(p.t.Context()), p.URL, token, options))
}

// Stdio starts a stdio server and connects to it.
func (s *Store) Stdio(options mcpclient.Options, flags ...string) *Client {
	s.t.Helper()
	return s.StartStdio(flags...)(options)
}

// StartStdio starts a stdio server and leaves connecting for later, so that several can start at once.
func (s *Store) StartStdio(flags ...string) (connect func(mcpclient.Options) *Client) {
	s.t.Helper()
	p, fromServer, toServer := s.Pipes(flags...)
	return func(options mcpclient.Options) *Client {
		s.t.Helper()
		return p.connected(mcpclient.OverPipes(context.WithoutCancel(s.t.Context()), fromServer, toServer, options))
	}
}

// Pipes starts a stdio server without connecting to it.
func (s *Store) Pipes(flags ...string) (p *Process, fromServer io.Reader, toServer io.WriteCloser) {
	s.t.Helper()
	command := s.Command(append([]string{"serve"}, flags...)...)
	toServer, err := command.StdinPipe()
	require.NoError(s.t, err)
	fromServer, err = command.StdoutPipe()
	require.NoError(s.t, err)
	p, _ = s.start(command)
	return p, fromServer, toServer
}

func (p *Process) connected(client *mcpclient.Client, err error) *Client {
	p.t.Helper()
	require.NoError(p.t, err, p.Log())
	p.t.Cleanup(func() { _ = client.Close() }) // the server may be gone by then
	return &Client{client, p, p.t}
}

// Expect calls a tool and requires that the reply has the given status.
func (c *Client) Expect(status conductor.Status, tool string, arguments any) mcpclient.Reply {
	c.t.Helper()
	reply, err := c.Call(c.t.Context(), tool, arguments)
	require.NoError(c.t, err)
	require.Equal(c.t, status, reply.Status, reply.Raw)
	return reply
}

// Must calls a tool that must succeed.
func (c *Client) Must(tool string, arguments any) mcpclient.Reply {
	c.t.Helper()
	return c.Expect(conductor.Success, tool, arguments)
}
