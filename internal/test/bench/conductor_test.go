package bench

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

var loads = []load{
	{agents: 1},
	{agents: 50},
	{agents: 200},
	{agents: 50, hot: true},
	{agents: 200, hot: true},
	{agents: 50, rate: 1500},
}

func BenchmarkEmbedded(b *testing.B) {
	for _, l := range loads {
		b.Run(l.String(), func(b *testing.B) { serveSeeded(b, mcptest.NewStore(b)).measure(l) })
	}
}

// sharedStore returns a store on a private, durable PostgreSQL and Redis, with any further flags.
func sharedStore(b *testing.B, flags ...string) *mcptest.Store {
	postgres, redis := testservers.OwnPostgres(b), testservers.OwnRedis(b)
	return mcptest.StoreAt(b, append(flags, "--postgres", postgres.URL, "--redis", redis.URL)...)
}

func BenchmarkShared(b *testing.B) {
	for _, l := range loads {
		b.Run(l.String(), func(b *testing.B) { serveSeeded(b, sharedStore(b)).measure(l) })
	}
}

// benchServer is a running server, with an editor's connection to it.
type benchServer struct {
	b      *testing.B
	store  *mcptest.Store
	server *mcptest.Process
	editor *rawClient
}

func serve(b *testing.B, store *mcptest.Store) benchServer {
	server := store.HTTP()
	return benchServer{b, store, server, dial(b, server.URL, store.Token("editor", "editor"))}
}

func serveSeeded(b *testing.B, store *mcptest.Store) benchServer {
	s := serve(b, store)
	s.batch("seed", graphNodes, func(i int) string { return createOperation(seededDomain(i)) })
	return s
}

func createOperation(domain string) string {
	return fmt.Sprintf(`{"command_type":"create_node",`+
		`"payload":{"entity_type":"Domain","properties":{"domain":%q,"score":0}}}`, domain)
}

func (s benchServer) batch(run string, count int, operation func(int) string) {
	operations := make([]string, count)
	for i := range operations {
		operations[i] = operation(i)
	}
	s.must("submit_command", `{"command_type":"batch_mutation","correlation_id":"`+run+`",`+
		`"payload":{"operations":[`+strings.Join(operations, ",")+`]}}`)
}

func (s benchServer) must(tool, arguments string) gjson.Result {
	reply, err := s.editor.call(tool, arguments)
	require.NoError(s.b, err)
	require.Equal(s.b, "SUCCESS", reply.Get("status").Str, reply.Raw)
	return reply
}

// command returns the write as arguments of submit_command, after the JSON members in more. Every write has a run and
// an idempotency key, as the skill asks of agents.
func (w write) command(more string) string {
	envelope := fmt.Sprintf(`%s"correlation_id":"run-%d","idempotency_key":"step-%d"`, more, w.agent, w.step)
	if w.version == 0 {
		return "{" + envelope + "," + createOperation(w.domain)[1:]
	}
	return fmt.Sprintf(`{%s,"command_type":"update_node","expected_versions":{"domain:%s":%d},`+
		`"payload":{"id":"domain:%[2]s","properties":{"score":"%[4]d-%[5]d"}}}`,
		envelope, w.domain, w.version, w.agent, w.step)
}

// submit sends a command. On a version conflict it returns the current version, and otherwise 0.
func submit(connection *rawClient, command string) (current int64, err error) {
	reply, err := connection.call("submit_command", command)
	switch status := reply.Get("status").Str; {
	case err != nil || status == "SUCCESS":
		return 0, err
	case status == "VERSION_CONFLICT":
		return reply.Get("details.current.0.version").Int(), nil
	}
	return 0, errors.New(reply.Raw)
}

// agent adds an agent and returns a connection with its token.
func (s benchServer) agent(number int) *rawClient {
	return dial(s.b, s.server.URL, s.store.Token(fmt.Sprint("agent-", number), "enrichment"))
}

func (s benchServer) drive(l load) {
	before := s.must("get_status", "{}").Get("seq").Int()
	applied := drive(s.b, l, *loadTime, func(number int) sender {
		connection := s.agent(number)
		return func(w write) (int64, error) { return submit(connection, w.command("")) }
	})
	require.EqualValues(s.b, applied, s.must("get_status", "{}").Get("seq").Int()-before,
		"every acknowledged write is one event")
}

func (s benchServer) measure(l load) {
	s.drive(l)
	s.stop()
}

var finalCounts = regexp.MustCompile(`events=(\d+) commits=(\d+)`)

// stop ends the server, and reports from its last log line how many writes shared a commit.
func (s benchServer) stop() {
	require.NoError(s.b, s.server.Process.Signal(os.Interrupt))
	require.NoError(s.b, s.server.Wait())
	counts := finalCounts.FindStringSubmatch(s.server.Log())
	require.NotNil(s.b, counts, s.server.Log())
	events, _ := strconv.ParseFloat(counts[1], 64)
	commits, _ := strconv.ParseFloat(counts[2], 64)
	record(s.b, "writes/commit", events/commits)
}

// memory returns a field such as VmRSS or VmHWM from the server's /proc status, in MB. It needs Linux.
func (s benchServer) memory(field string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.server.Process.Pid))
	if err != nil {
		s.b.Skip("memory is read from /proc: ", err)
	}
	kibibytes, err := strconv.ParseFloat(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	require.NoError(s.b, err)
	return kibibytes * 1024 / 1e6
}

// awaitNeo4j returns how long the follower takes to catch up.
func (s benchServer) awaitNeo4j() time.Duration {
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		follower := s.must("get_status", "{}").Get(`followers.#(name=="neo4j")`)
		if follower.Get("lag").Raw == "0" {
			return time.Since(start)
		}
		require.Less(s.b, time.Since(start), 5*time.Minute, follower.Raw)
	}
}
