// Package testservers starts throwaway PostgreSQL, Redis and Neo4j servers for tests, on free loopback ports.
//
// Postgres, Redis and Neo4j return a shared server. Each test process starts its own on first use, unless
// GRAPH_CONDUCTOR_TEST_POSTGRES, _REDIS or _NEO4J holds the URL of one, as they do under 'make test'. Tests erase what
// those servers hold. The Own functions start a private server, which the test may kill and restart.
//
// If a server is not installed, the test is skipped, or fails when CI is set.
package testservers

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
)

// A kind is one server product.
type kind struct {
	name    string
	flag    string // the name as the conductor's flags spell it
	install string // how to get it by hand
	// locate finds the program, or returns a *missingError.
	locate func() (string, error)
	// configure fills the server's folder, and sets its URL, command and probe.
	configure func(s *Server, program string) error

	once   sync.Once
	shared *Server
	err    error
}

var kinds = []*kind{postgresKind, redisKind, neo4jKind}

// A missingError says that something is not installed, as opposed to broken.
type missingError struct{ what string }

func (e *missingError) Error() string { return e.what }

// Main runs the tests, stops the shared servers, and fails if a goroutine has leaked. Call it from TestMain.
func Main(m *testing.M) int {
	code := m.Run()
	if err := dropTemplates(); err != nil {
		fmt.Fprintln(os.Stderr, "testservers:", err)
		code = max(code, 1)
	}
	for _, k := range kinds {
		if k.shared == nil {
			continue
		}
		if err := k.shared.close(); err != nil {
			fmt.Fprintln(os.Stderr, "testservers:", err)
			code = max(code, 1)
		}
	}
	http.DefaultClient.CloseIdleConnections()
	if leak := goleak.Find(); leak != nil && code == 0 {
		fmt.Fprintln(os.Stderr, leak)
		return 1
	}
	return code
}

func (k *kind) variable() string { return "GRAPH_CONDUCTOR_TEST_" + strings.ToUpper(k.flag) }

func (k *kind) sharedURL(t testing.TB) string {
	t.Helper()
	k.skipIfShort(t)
	if given := os.Getenv(k.variable()); given != "" {
		return given
	}
	k.once.Do(func() { k.shared, k.err = k.start(serverOptions{}) })
	k.require(t, k.err)
	return k.shared.URL
}

// own starts a durable server that stops when the test ends.
func (k *kind) own(t testing.TB) *Server {
	t.Helper()
	k.skipIfShort(t)
	_, isBenchmark := t.(*testing.B)
	s, err := k.start(serverOptions{durable: true, optimised: isBenchmark})
	k.require(t, err)
	s.t = t
	t.Cleanup(func() {
		if err := s.close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func (k *kind) skipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skipf("-short leaves out the tests that need %s", k.name)
	}
}

// require ends the test unless err is nil. A missing server skips the test, except in CI. Any other error fails it.
func (k *kind) require(t testing.TB, err error) {
	t.Helper()
	var missing *missingError
	switch {
	case err == nil:
	case !errors.As(err, &missing):
		t.Fatalf("%s for tests: %v", k.name, err)
	case os.Getenv("CI") != "":
		t.Fatalf("CI needs every server. %s", k.advice(err))
	default:
		t.Skip(k.advice(err))
	}
}

func (k *kind) advice(err error) string {
	return fmt.Sprintf("The %s tests cannot run: %v. To enable them, %s and run 'make servers'. "+
		"Those that kill no server also run if %s holds the URL of one that they may erase.",
		k.name, err, k.install, k.variable())
}
