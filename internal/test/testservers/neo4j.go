package testservers

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/neo4j/neo4j-go-driver/v5/neo4j"
)

// deleteNodes empties the database. It works in batches, so that a large graph does not exhaust the small heap.
const deleteNodes = "MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS OF 5000 ROWS"

var neo4jKind = &kind{
	name: "Neo4j", flag: "neo4j", install: "install Maven and a JDK (17 or later)",
	locate: sync.OnceValues(locateNeo4j), configure: configureNeo4j,
}

var (
	neo4jMu     sync.Mutex
	neo4jHolder atomic.Value // the name of the test that holds neo4jMu
)

// Neo4j returns the bolt URL, with credentials, of the shared server. The test has exclusive use of it until it ends,
// so call t.Parallel first. It has no nodes, but keeps the constraints and indexes of earlier tests. Calling again
// from the test or its subtests gives the same server without emptying it.
func Neo4j(t testing.TB) string {
	t.Helper()
	server := neo4jKind.sharedURL(t)
	if holder, _ := neo4jHolder.Load().(string); holder != "" && strings.HasPrefix(t.Name()+"/", holder+"/") {
		return server
	}
	neo4jMu.Lock()
	neo4jHolder.Store(t.Name())
	t.Cleanup(func() {
		neo4jHolder.Store("")
		neo4jMu.Unlock()
	})
	if os.Getenv(neo4jKind.variable()) != "" {
		// go test runs packages in parallel processes that all use this server, so a file lock is needed too.
		_, lock, err := lockInCache("turn", nil)
		neo4jKind.require(t, err)
		t.Cleanup(func() { lock.Close() })
	}
	_, err := cypher(server, deleteNodes)
	neo4jKind.require(t, err)
	return server
}

// OwnNeo4j starts a fully durable server that ends with the test.
func OwnNeo4j(t testing.TB) *Server {
	t.Helper()
	return neo4jKind.own(t)
}

func configureNeo4j(s *Server, installed string) error {
	s.URL = fmt.Sprintf("bolt://neo4j:%s@%s", s.password, s.address())
	options := []string{"-XX:SharedArchiveFile=" + filepath.Join(installed, classArchive)}
	if !s.optimised {
		// The JVM's optimising compiler would take a core from the tests.
		options = append(options, "-XX:TieredStopAtLevel=1")
	}
	s.command = func() *exec.Cmd { return neo4jCommand(installed, s.port, s.password, options...) }
	s.probe = func() error {
		_, err := cypher(s.URL, "MATCH (n) RETURN count(n)")
		return err
	}
	return nil
}

// neo4jCommand keeps the JVM's files in its working folder, so that a kill leaves none elsewhere.
func neo4jCommand(installed string, port int, password string, options ...string) *exec.Cmd {
	command := exec.Command("java", "-Xms256m", "-Xmx1g", "-XX:+UseSerialGC", "-XX:+ExitOnOutOfMemoryError",
		"-XX:-UsePerfData", "-Djava.io.tmpdir=.", "-Dlog4j2.disable.jmx=true", "-Djava.net.preferIPv4Stack=true",
		"--add-opens=java.base/java.nio=ALL-UNNAMED", "--add-opens=java.base/java.io=ALL-UNNAMED",
		"--add-opens=java.base/sun.nio.ch=ALL-UNNAMED", "-cp", filepath.Join(installed, "lib", "*"))
	command.Args = append(append(command.Args, options...), "Launcher")
	command.Env = append(os.Environ(), "NEO4J_PORT="+strconv.Itoa(port), "NEO4J_PASSWORD="+password)
	return command
}

// cypher runs one query on a connection of its own.
func cypher(server, query string) ([]*neo4j.Record, error) {
	address, err := url.Parse(server)
	if err != nil {
		return nil, errors.New("the server's address is not a URL") // err would show the password
	}
	credentials := neo4j.NoAuth()
	if password, given := address.User.Password(); given {
		credentials = neo4j.BasicAuth(address.User.Username(), password, "")
	}
	driver, err := neo4j.NewDriverWithContext(address.Scheme+"://"+address.Host, credentials)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), hangTimeout)
	defer cancel()
	defer driver.Close(ctx)
	session := driver.NewSession(ctx, neo4j.SessionConfig{})
	defer session.Close(ctx)
	result, err := session.Run(ctx, query, nil)
	return neo4j.CollectWithContext(ctx, result, err)
}
