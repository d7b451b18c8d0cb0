package testservers

import (
	"errors"
	"sync"
	"testing"
)

// A template is a prepared database that tests get copies of.
type template struct {
	server, name string
	// create makes and fills the database on its first call. Later calls return the first call's error.
	create func() error
}

var (
	templatesMu sync.Mutex
	templates   = map[string]*template{}
)

// PostgresFrom is like Postgres, but the database is a copy of one that prepare has filled. Copying is
// much quicker than migrating. prepare runs once in a process for each key, and must close its connections.
func PostgresFrom(t testing.TB, key string, prepare func(url string) error) string {
	t.Helper()
	server, name := postgresKind.sharedURL(t), newDatabaseName()
	source := templateFor(server, key, prepare)
	postgresKind.require(t, source.create())
	postgresKind.require(t, execute(server, "CREATE DATABASE "+name+" TEMPLATE "+source.name))
	dropOnCleanup(t, server, name)
	database, err := databaseURL(server, name)
	postgresKind.require(t, err)
	return database
}

func templateFor(server, key string, prepare func(url string) error) *template {
	templatesMu.Lock()
	defer templatesMu.Unlock()
	if templates[key] == nil {
		name := newDatabaseName()
		templates[key] = &template{server: server, name: name, create: sync.OnceValue(func() error {
			database, err := createDatabase(server, name)
			if err != nil {
				return err
			}
			return prepare(database)
		})}
	}
	return templates[key]
}

func dropTemplates() error {
	templatesMu.Lock()
	defer templatesMu.Unlock()
	var failures []error
	for _, source := range templates {
		failures = append(failures, dropDatabase(source.server, source.name))
	}
	return errors.Join(failures...)
}
