package postgres

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/secreturl"
	"graphconductor/internal/base/finding"
)

const (
	serverCheck = "postgres"
	// minRelease is the first major version of PostgreSQL that has all of sessionSettings.
	minRelease, testedRelease = 12, 15
	diagnoseTimeout           = 20 * time.Second
)

// Diagnose checks a database and the user's rights on it. known is this release's schema version. If the database is
// usable, Diagnose returns it for reading, with its own schema version. Otherwise it returns nil.
func Diagnose(ctx context.Context, found *finding.List, url string, known int) (backend.Backend, int) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil || secreturl.Ambiguous(url) {
		found.Fail(serverCheck, "Use "+urlFormat+".", "the URL is not valid")
		return nil, 0
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultMaxConns
	}
	s, err := inspectServer(ctx, config.ConnConfig)
	if err != nil {
		found.Fail(serverCheck, suggestFix(err), "%s", describeFailure(err))
		return nil, 0
	}
	failures := found.Count(finding.Fail)
	s.diagnoseServer(found, int(config.MaxConns))
	s.diagnoseRights(found, known)
	if found.Count(finding.Fail) > failures {
		return nil, 0
	}
	db := &DB{liveness: liveness{config: config.ConnConfig}}
	config.AfterConnect = prepareSession
	if db.pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		found.Fail(serverCheck, "Correct the pool settings in the URL.", "%v", err)
		return nil, 0
	}
	return db, s.version
}

// describeFailure returns the server's own message if it answered. Otherwise it returns the last line of pgx's error,
// which has one line for each attempt to connect.
func describeFailure(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Message
	}
	text := err.Error()
	return "it is out of reach: " + strings.TrimSpace(text[strings.LastIndexByte(text, '\n')+1:])
}

func suggestFix(err error) string {
	switch sqlState(err) {
	case "":
		return "Start the server, and check the host, port and sslmode in the URL."
	case "28P01": // invalid_password
		return "Correct the user and password in the URL, with special characters percent-encoded."
	case "28000": // invalid_authorization_specification
		return "Check the user and sslmode in the URL against the server's roles and pg_hba.conf."
	case "3D000": // invalid_catalog_name
		return "Correct the name in the URL, or make the database: " +
			"CREATE DATABASE name OWNER user ENCODING 'UTF8' TEMPLATE template0."
	case "42501": // insufficient_privilege
		return "Make the user the database's owner, or grant it that right."
	case "53300": // too_many_connections
		return "Raise max_connections, or lower pool_max_conns in the servers' URLs."
	}
	return "PostgreSQL's log has more."
}

// serverInfo is what inspectServer finds out. The exported fields receive the columns of inspectSQL, in this order.
type serverInfo struct {
	Release                                                  int
	User, Database, Encoding                                 string
	ReadOnly, Fsync, FullPageWrites, Synchronous, Autovacuum bool
	SpareConnections                                         int
	MayCreate                                                bool
	// Migrated is set if there is a schema_migrations table like ours, and NamesInUse if any of our table names exists.
	Migrated, NamesInUse bool
	// UnwritableTable names a table that the user may not read and write, and UnownedTable one that it may not alter.
	UnwritableTable, UnownedTable string

	version int
}

const inspectSQL = `
	WITH ours AS (SELECT oid, relname::text, relowner FROM pg_class WHERE relkind = 'r' AND pg_table_is_visible(oid)
		AND relname IN ('schema_migrations', 'workspaces', 'agents', 'entity_types',
			'graph_entities', 'graph_events', 'graph_history'))
	SELECT current_setting('server_version_num')::int / 10000,
		current_user::text, current_database()::text, current_setting('server_encoding'),
		current_setting('transaction_read_only')::bool, current_setting('fsync')::bool,
		current_setting('full_page_writes')::bool,
		current_setting('synchronous_commit') <> 'off', current_setting('autovacuum')::bool,
		current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int
			- (SELECT count(*) - 1 FROM pg_stat_activity WHERE datname IS NOT NULL),
		coalesce(has_schema_privilege(current_schema(), 'CREATE'), false),
		EXISTS (SELECT 1 FROM ours JOIN pg_attribute ON attrelid = ours.oid
			WHERE relname = 'schema_migrations' AND attname = 'version_id'),
		EXISTS (SELECT 1 FROM ours),
		(SELECT coalesce(min(relname), '') FROM ours, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) verb
			WHERE NOT has_table_privilege(oid, verb)),
		(SELECT coalesce(min(relname), '') FROM ours WHERE NOT pg_has_role(relowner, 'USAGE'))`

func inspectServer(ctx context.Context, config *pgx.ConnConfig) (s serverInfo, err error) {
	ctx, cancel := context.WithTimeout(ctx, diagnoseTimeout)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return s, err
	}
	defer conn.Close(ctx)
	rows, _ := conn.Query(ctx, inspectSQL) // CollectOneRow returns any error
	s, err = pgx.CollectOneRow(rows, pgx.RowToStructByPos[serverInfo])
	if err != nil || !s.Migrated || s.UnwritableTable != "" {
		return s, err
	}
	err = conn.QueryRow(ctx, "SELECT coalesce(max(version_id), 0) FROM schema_migrations").Scan(&s.version)
	return s, err
}

func (s serverInfo) diagnoseServer(found *finding.List, poolSize int) {
	switch {
	case s.Release < minRelease:
		found.Fail(serverCheck, "Upgrade it.", "PostgreSQL %d is too old: the conductor needs %d, and is tested on %d",
			s.Release, minRelease, testedRelease)
	case s.Release < testedRelease:
		found.Warn(serverCheck, "Upgrade it.", "PostgreSQL %d is older than %d, on which the conductor is tested",
			s.Release, testedRelease)
	default:
		found.OK(serverCheck, "PostgreSQL %d, database %s, user %s", s.Release, s.Database, s.User)
	}
	if s.Encoding != "UTF8" {
		found.Fail(serverCheck, "Create the database with ENCODING 'UTF8' TEMPLATE template0.",
			"the database's encoding is %s", s.Encoding)
	}
	if s.ReadOnly {
		found.Fail(serverCheck, "Name the primary rather than a standby, and leave default_transaction_read_only off.",
			"the database is read-only")
	}
	if !s.Autovacuum {
		found.Warn(serverCheck, "Set autovacuum = on.", "autovacuum is off, so the store will grow and slow down")
	}
	if s.SpareConnections < poolSize {
		found.Warn(serverCheck, "Raise max_connections, or add pool_max_conns=N to the URL.",
			"%d connections are free, and one more server may open %d", max(s.SpareConnections, 0), poolSize)
	}
	s.diagnoseDurability(found)
}

func (s serverInfo) diagnoseDurability(found *finding.List) {
	const check = "durability"
	switch {
	case !s.Fsync:
		found.Warn(check, "Set fsync = on and full_page_writes = on.",
			"fsync is off, so a power cut can lose acknowledged writes, or the database")
	case !s.FullPageWrites:
		found.Warn(check, "Set full_page_writes = on, unless the file system never tears a page.",
			"full_page_writes is off, so a power cut can damage the database")
	case !s.Synchronous:
		found.OK(check, "fsync is on; synchronous_commit is off, but the conductor turns it on for its own sessions")
	default:
		found.OK(check, "fsync and synchronous_commit are on")
	}
}

func (s serverInfo) diagnoseRights(found *finding.List, known int) {
	const check = "rights"
	user := pgx.Identifier{s.User}.Sanitize()
	switch {
	case s.NamesInUse && !s.Migrated:
		found.Fail(check, "Give the conductor a database of its own.",
			"another program's tables have names that the conductor needs")
	case s.UnwritableTable != "":
		found.Fail(check, "Connect as the user that made the store, or GRANT that user's role TO "+user+".",
			"%s may not read and write the table %s", user, s.UnwritableTable)
	case s.version < known && !s.MayCreate:
		fix := "As the database's owner: GRANT CREATE ON SCHEMA public TO " + user +
			", or on the schema in its search_path."
		found.Fail(check, fix, "%s may not create tables, which migrations need", user)
	case s.version < known && s.UnownedTable != "":
		found.Fail(check, "Run one command as the user that made the store.",
			"%s may not alter the table %s, which migrations need", user, s.UnownedTable)
	default:
		found.OK(check, "%s has the rights that it needs", user)
	}
}
