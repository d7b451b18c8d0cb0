package testservers

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

var postgresKind = &kind{
	name: "PostgreSQL", flag: "postgres", install: "install PostgreSQL with initdb on PATH",
	locate: locatePostgres, configure: configurePostgres,
}

// Postgres returns the URL of a new, empty database on the shared server. It is dropped when the test ends.
func Postgres(t testing.TB) string {
	t.Helper()
	server, name := postgresKind.sharedURL(t), newDatabaseName()
	database, err := createDatabase(server, name)
	postgresKind.require(t, err)
	dropOnCleanup(t, server, name)
	return database
}

func newDatabaseName() string { return "test_" + strings.ToLower(rand.Text()) }

func dropOnCleanup(t testing.TB, server, name string) {
	t.Cleanup(func() {
		if err := dropDatabase(server, name); err != nil {
			t.Errorf("drop the test database: %v", err)
		}
	})
}

func dropDatabase(server, name string) error {
	return execute(server, "DROP DATABASE IF EXISTS "+name+" WITH (FORCE)")
}

// databaseURL returns the server's URL with another database in it.
func databaseURL(server, name string) (string, error) {
	address, err := url.Parse(server)
	if err != nil || !strings.HasPrefix(address.Scheme, "postgres") {
		return "", errors.New("the server's address is not a postgres:// URL")
	}
	address.Path = "/" + name
	return address.String(), nil
}

// OwnPostgres starts a fully durable server that ends with the test. Its URL names an empty database.
func OwnPostgres(t testing.TB) *Server {
	t.Helper()
	s := postgresKind.own(t)
	var err error
	s.URL, err = createDatabase(s.URL, "conductor")
	postgresKind.require(t, err)
	return s
}

// createDatabase prefers a collation that differs from byte order, so that tests catch a missing COLLATE "C".
func createDatabase(server, name string) (string, error) {
	database, err := databaseURL(server, name)
	if err != nil {
		return "", err
	}
	create := "CREATE DATABASE " + name + " TEMPLATE template0 ENCODING 'UTF8' "
	for _, collation := range []string{"LOCALE_PROVIDER icu ICU_LOCALE 'en-US'", "LC_COLLATE 'en_US.UTF-8'", ""} {
		if err = execute(server, create+collation); err == nil {
			break
		}
	}
	return database, err
}

func execute(database, statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), hangTimeout)
	defer cancel()
	connection, err := pgx.Connect(ctx, database)
	if err != nil {
		return err
	}
	defer connection.Close(ctx)
	_, err = connection.Exec(ctx, statement)
	return err
}

// locatePostgres returns the folder of the server's programs, which Debian keeps off PATH.
func locatePostgres() (string, error) {
	initdb, err := exec.LookPath("initdb")
	if err != nil {
		versions, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/initdb")
		if len(versions) == 0 {
			return "", &missingError{"initdb is not installed"}
		}
		initdb = slices.Max(versions)
	}
	initdb, err = filepath.EvalSymlinks(initdb)
	return filepath.Dir(initdb), err
}

func configurePostgres(s *Server, programs string) error {
	if err := os.WriteFile(s.path("password"), []byte(s.password), 0o600); err != nil {
		return err
	}
	command, err := nonRootCommand(s.folder, s.path("password"))
	if err != nil {
		return err
	}
	server := fmt.Sprintf("postgres://conductor:%s@%s/postgres?sslmode=disable", s.password, s.address())
	s.URL = server
	s.quit = syscall.SIGQUIT // frees the System V memory segment
	s.command = func() *exec.Cmd { return command(filepath.Join(programs, "postgres"), postgresArguments(s)...) }
	s.probe = func() error { return execute(server, "SELECT 1") }

	locale := "en_US.UTF-8"
	if runtime.GOOS == "linux" {
		locale = "C.UTF-8" // the only Unicode locale that is always there
	}
	// md5, because SCRAM is slow by design and tests connect thousands of times.
	initdb := command(filepath.Join(programs, "initdb"), "--pgdata", s.path("data"), "--username", "conductor",
		"--auth", "md5", "--pwfile", s.path("password"), "--encoding", "UTF8", "--locale", locale, "--no-sync")
	initdb.Dir = s.folder
	return run(initdb)
}

func postgresArguments(s *Server) []string {
	settings := []string{
		"listen_addresses=127.0.0.1", "port=" + strconv.Itoa(s.port), "unix_socket_directories=", "max_connections=300",
	}
	if runtime.GOOS == "linux" {
		settings = append(settings, "dynamic_shared_memory_type=mmap") // a kill leaves nothing in /dev/shm
	}
	if !s.durable {
		settings = append(settings, "fsync=off", "full_page_writes=off", "log_checkpoints=off")
	}
	arguments := []string{"-D", s.path("data")}
	for _, setting := range settings {
		arguments = append(arguments, "-c", setting)
	}
	return arguments
}
