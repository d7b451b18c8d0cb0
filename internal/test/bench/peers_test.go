package bench

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
	"github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func freeAddress(b *testing.B) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(b, err)
	defer listener.Close()
	return listener.Addr().String()
}

// startPeer runs a program until the benchmark ends, and waits for it to listen if it has an address.
func startPeer(b *testing.B, command *exec.Cmd, address string) {
	if err := command.Start(); err != nil {
		b.Skipf("%v; `make peers` installs it", err)
	}
	b.Cleanup(func() {
		_ = command.Process.Kill() // it may have ended already
		_ = command.Wait()         // the error only reports the kill
	})
	if address == "" {
		return
	}
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
			return
		}
		require.Less(b, time.Since(start), time.Minute, err)
	}
}

// noopVariable names an environment variable. If it holds an address, the test binary serves a tool there that does
// nothing.
const noopVariable = "BENCH_NOOP_ADDRESS"

func serveNoop() {
	noop := server.NewMCPServer("noop", "1")
	noop.AddTool(mcp.NewTool("submit_command"),
		func(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText(`{"status":"SUCCESS"}`), nil
		})
	log.Fatal(server.NewStreamableHTTPServer(noop).Start(os.Getenv(noopVariable)))
}

// BenchmarkNoop measures an MCP server that does no work. It gets the same requests as the conductor, and the same
// garbage collector setting.
func BenchmarkNoop(b *testing.B) {
	address, command := freeAddress(b), exec.Command(os.Args[0])
	command.Env = append(os.Environ(), noopVariable+"="+address, "GOGC=400")
	startPeer(b, command, address)
	for _, l := range []load{{agents: 1}, {agents: 50}, {agents: 200}} {
		b.Run(l.String(), func(b *testing.B) {
			drive(b, l, *loadTime, func(int) sender {
				connection := dial(b, "http://"+address+"/mcp", "none")
				return func(w write) (int64, error) { return submit(connection, w.command("")) }
			})
		})
	}
}

func startMemoryServer(b *testing.B) (client *mcpclient.Client, file string) {
	script := filepath.Join(mcptest.Root(), "internal", "test", "interop", "node_modules",
		"@modelcontextprotocol", "server-memory", "dist", "index.js")
	if _, err := os.Stat(script); err != nil {
		b.Skipf("%v; `make peers` installs it", err)
	}
	var graph strings.Builder
	for node := range graphNodes {
		fmt.Fprintf(&graph, `{"type":"entity","name":%q,"entityType":"Domain","observations":[]}`+"\n",
			seededDomain(node))
	}
	file = filepath.Join(b.TempDir(), "memory.jsonl")
	require.NoError(b, os.WriteFile(file, []byte(graph.String()), 0o600))
	command := exec.Command("node", script)
	command.Env = append(os.Environ(), "MEMORY_FILE_PATH="+file)
	toServer, err := command.StdinPipe()
	require.NoError(b, err)
	fromServer, err := command.StdoutPipe()
	require.NoError(b, err)
	startPeer(b, command, "")
	client, err = mcpclient.OverPipes(b.Context(), fromServer, toServer, mcpclient.Options{Name: "bench", Legacy: true})
	require.NoError(b, err)
	b.Cleanup(func() { client.Close() })
	return client, file
}

func writeToMemoryServer(b *testing.B, client *mcpclient.Client, w write) error {
	tool := "add_observations"
	arguments := fmt.Sprintf(`{"observations":[{"entityName":%q,"contents":["seen %d-%d"]}]}`, w.domain,
		w.agent, w.step)
	if w.version == 0 {
		tool = "create_entities"
		arguments = fmt.Sprintf(`{"entities":[{"name":%q,"entityType":"Domain","observations":[]}]}`, w.domain)
	}
	reply, err := client.Call(b.Context(), tool, arguments)
	if err == nil && !strings.Contains(reply.Raw, w.domain) {
		err = fmt.Errorf("%s answered: %s", tool, reply.Raw)
	}
	return err
}

// BenchmarkMemoryServer measures the reference MCP memory server over stdio, its only transport. That server has no
// versions and does not fsync.
func BenchmarkMemoryServer(b *testing.B) {
	b.Run("agents=1", func(b *testing.B) {
		client, _ := startMemoryServer(b)
		drive(b, load{agents: 1}, *loadTime, func(int) sender {
			return func(w write) (int64, error) { return 0, writeToMemoryServer(b, client, w) }
		})
	})
	b.Run("agents=50", func(b *testing.B) {
		const agents, each = 50, 4
		client, file := startMemoryServer(b)
		var running sync.WaitGroup
		for agent := range agents {
			running.Go(func() {
				for step := range each {
					assert.NoError(b, writeToMemoryServer(b, client, write{agent, step, seededDomain(agent), 1}))
				}
			})
		}
		running.Wait()
		kept, err := os.ReadFile(file)
		require.NoError(b, err)
		record(b, "acknowledged", agents*each)
		record(b, "lost", float64(agents*each-strings.Count(string(kept), `"seen `)))
	})
}

func splitNeo4jURL(b *testing.B, withCredentials string) (address, user, password string) {
	parsed, err := url.Parse(withCredentials)
	require.NoError(b, err)
	password, _ = parsed.User.Password()
	return parsed.Scheme + "://" + parsed.Host, parsed.User.Username(), password
}

func cypher(b *testing.B, neo4jURL string, queries ...string) {
	address, user, password := splitNeo4jURL(b, neo4jURL)
	driver, err := neo4j.NewDriverWithContext(address, neo4j.BasicAuth(user, password, ""))
	require.NoError(b, err)
	defer driver.Close(b.Context())
	session := driver.NewSession(b.Context(), neo4j.SessionConfig{})
	defer session.Close(b.Context())
	for _, query := range queries {
		result, err := session.Run(b.Context(), query, nil)
		require.NoError(b, err)
		_, err = result.Consume(b.Context())
		require.NoError(b, err)
	}
}

// BenchmarkCypherMCP makes the same writes directly in Neo4j through its Cypher MCP server, using an index and no
// journal.
func BenchmarkCypherMCP(b *testing.B) {
	const revision = "2025-06-18"
	program := filepath.Join(mcptest.Root(), "bin", "peers", "bin", "mcp-neo4j-cypher")
	if _, err := os.Stat(program); err != nil {
		b.Skipf("%v; `make peers` installs it", err)
	}
	database, address := testservers.OwnNeo4j(b), freeAddress(b)
	bolt, user, password := splitNeo4jURL(b, database.URL)
	host, port, _ := strings.Cut(address, ":")
	command := exec.Command(program, "--db-url", bolt, "--transport", "http",
		"--server-host", host, "--server-port", port, "--server-path", "/mcp")
	command.Env = append(os.Environ(), "NEO4J_USERNAME="+user, "NEO4J_PASSWORD="+password)
	startPeer(b, command, address)
	for _, name := range []string{"warm-up", "agents=50"} {
		b.Run(name, func(b *testing.B) {
			cypher(b, database.URL, "MATCH (n) DETACH DELETE n",
				"CREATE CONSTRAINT IF NOT EXISTS FOR (n:Domain) REQUIRE n.domain IS UNIQUE",
				fmt.Sprintf("UNWIND range(0, %d) AS i "+
					"CREATE (:Domain {domain: 'n' + i + '.example', score: 0, version: 1})", graphNodes-1))
			drive(b, load{agents: 50}, *loadTime, func(int) sender {
				connection := dialAs(b, "http://"+address+"/mcp", "none", revision)
				require.NoError(b, connection.initialize(revision))
				return func(w write) (int64, error) { return 0, writeCypher(connection, w) }
			})
		})
	}
}

func writeCypher(connection *rawClient, w write) error {
	query := "MATCH (n:Domain {domain: $domain}) WHERE n.version = $version " +
		"SET n.score = $score, n.version = $version + 1"
	if w.version == 0 {
		query = "CREATE (:Domain {domain: $domain, score: 0, version: 1})"
	}
	reply, err := connection.call("write_neo4j_cypher",
		fmt.Sprintf(`{"query":%q,"params":{"domain":%q,"version":%d,"score":"%d-%d"}}`, query, w.domain, w.version,
			w.agent, w.step))
	if err == nil && reply.Get("properties_set").Int() == 0 {
		err = fmt.Errorf("nothing was written: %s", reply.Raw)
	}
	return err
}
