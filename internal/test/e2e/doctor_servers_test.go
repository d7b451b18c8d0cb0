package e2e

import (
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

// urlAs returns a server's URL with another user, whose password is wrongPassword.
func urlAs(t *testing.T, address, user string) string {
	parsed, _ := parseURL(t, address)
	parsed.User = url.UserPassword(user, wrongPassword)
	return parsed.String()
}

func urlWithPath(t *testing.T, address, path string) string {
	parsed, _ := parseURL(t, address)
	parsed.Path = path
	return parsed.String()
}

func TestDoctorFindsPostgresFaults(t *testing.T) {
	t.Parallel()
	server := testservers.OwnPostgres(t)
	admin, err := pgx.Connect(t.Context(), server.URL)
	require.NoError(t, err)
	defer admin.Close(t.Context())
	execute := func(statements ...string) {
		for _, statement := range statements {
			_, err := admin.Exec(t.Context(), statement)
			require.NoError(t, err)
		}
	}
	at := func(address string) string {
		report := runDoctor(t, mcptest.StoreAt(t, "--postgres", address))
		_, password := parseURL(t, server.URL)
		assert.NotContains(t, report, password)
		return report
	}

	assert.Regexp(t, `(?s)ok durability.*warn schema: the store is empty`, at(server.URL))
	var tables int
	require.NoError(t,
		admin.QueryRow(t.Context(), "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").Scan(&tables))
	assert.Zero(t, tables)

	assert.Regexp(t, `fail postgres: password authentication failed.*Correct the user and password`,
		at(urlAs(t, server.URL, "conductor")))
	assert.Regexp(t, `fail postgres: .*"missing" does not exist.*CREATE DATABASE`,
		at(urlWithPath(t, server.URL, "/missing")))
	assert.Regexp(t, `warn postgres: .*may open 1000`, at(server.URL+"&pool_max_conns=1000"))
	assert.Regexp(t, `fail postgres: the database is read-only`, at(server.URL+"&default_transaction_read_only=on"))
	assert.Regexp(t, `ok durability: .*synchronous_commit is off, but`, at(server.URL+"&synchronous_commit=off"))
	execute("CREATE DATABASE ascii TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'")
	assert.Regexp(t, `fail postgres: .*SQL_ASCII`, at(urlWithPath(t, server.URL, "/ascii")))

	execute("CREATE ROLE guest LOGIN PASSWORD '"+wrongPassword+"'", "REVOKE CREATE ON SCHEMA public FROM PUBLIC")
	guest := urlAs(t, server.URL, "guest")
	assert.Regexp(t, `fail rights: "guest" may not create.*GRANT CREATE`, at(guest))
	execute("CREATE TABLE schema_migrations (version TEXT)")
	assert.Regexp(t, `fail rights: another program's tables`, at(server.URL))
	execute("DROP TABLE schema_migrations")

	storeWithOneNode(mcptest.StoreAt(t, "--postgres", server.URL))
	assert.Regexp(t, `fail rights: "guest" may not read and write`, at(guest))
	execute("GRANT ALL ON ALL TABLES IN SCHEMA public TO guest")
	assert.NotRegexp(t, `warn |fail `, at(guest))
	execute("DELETE FROM schema_migrations WHERE version_id > 1", "GRANT CREATE ON SCHEMA public TO guest")
	assert.Regexp(t, `fail rights: "guest" may not alter`, at(guest))
	assert.Regexp(t, `warn schema: migrations are pending`, at(server.URL))
	execute("INSERT INTO schema_migrations (version_id, is_applied) VALUES (999, true)")
	assert.Regexp(t, `fail schema: a newer release`, at(server.URL))

	execute("ALTER SYSTEM SET fsync = off", "ALTER SYSTEM SET autovacuum = off")
	server.Restart()
	assert.Regexp(t, `(?s)warn postgres: autovacuum is off.*warn durability: fsync is off`, at(server.URL))
	server.Kill()
	assert.Regexp(t, `fail postgres: it is out of reach.*refused.*Start the server`, at(server.URL))
}

func TestDoctorFindsRedisFaults(t *testing.T) {
	t.Parallel()
	server := testservers.OwnRedis(t)
	at := func(address string) string { return runDoctor(t, mcptest.NewStore(t), "--redis", address) }
	options, err := redis.ParseURL(server.URL)
	require.NoError(t, err)
	admin := redis.NewClient(options)
	defer admin.Close()

	assert.Contains(t, at(server.URL), "ok redis")
	assert.Zero(t, admin.DBSize(t.Context()).Val())
	assert.Regexp(t, `fail redis: .*refuses the password`, at(urlAs(t, server.URL, "")))
	assert.Regexp(t, `fail redis: .*refuses the password`, at("redis://"+options.Addr))
	assert.Regexp(t, `fail redis: .*database number`, at(urlWithPath(t, server.URL, "/99")))

	require.NoError(t,
		admin.ACLSetUser(t.Context(), "guest", "on", ">"+wrongPassword, "+@all", "~conductor:*", "resetchannels").Err())
	assert.Regexp(t, `fail redis: .*limits this user.*&conductor:wake:\*`, at(urlAs(t, server.URL, "guest")))
	require.NoError(t, admin.ACLSetUser(t.Context(), "guest", "&conductor:*", "&conductor:wake:*").Err())
	assert.Contains(t, at(urlAs(t, server.URL, "guest")), "ok redis")

	server.Kill()
	assert.Regexp(t, `fail redis: .*out of reach`, at(server.URL))
}

func TestDoctorFindsNeo4jFaults(t *testing.T) {
	t.Parallel()
	address := testservers.Neo4j(t)
	store := storeWithOneNode(mcptest.NewStore(t))
	assert.Regexp(t, `(?s)ok neo4j: .*warn neo4j copy: default is behind by 1 of 1 events`,
		runDoctor(t, store, "--neo4j", address))
	store.Run("neo4j", "rebuild", "--neo4j", address)
	assert.Contains(t, runDoctor(t, store, "--neo4j", address), "ok neo4j copy")
	assert.Regexp(t, `fail neo4j copy: .*another store.*neo4j rebuild`,
		runDoctor(t, storeWithOneNode(mcptest.NewStore(t)), "--neo4j", address))

	assert.Regexp(t, `fail neo4j: .*Correct the user and password`,
		runDoctor(t, store, "--neo4j", urlAs(t, address, "neo4j")))
	assert.Regexp(t, `fail neo4j: .*/DATABASE`, runDoctor(t, store, "--neo4j", urlWithPath(t, address, "/missing")))
	stopped := httptest.NewServer(nil)
	stopped.Close()
	assert.Regexp(t, `fail neo4j: .*Start the server`,
		runDoctor(t, store, "--neo4j", "bolt://neo4j:"+wrongPassword+"@"+stopped.Listener.Addr().String()))
}
