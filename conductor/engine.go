package conductor

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
	"graphconductor/conductor/internal/postgres"
	"graphconductor/conductor/internal/redis"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/sqlite"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/internal/testhook"
)

// Config says where an engine keeps its data.
type Config struct {
	// DataDir is the folder of the embedded store. Any number of processes may share it.
	DataDir string
	// PostgresURL, if set, names the store in place of DataDir.
	PostgresURL string
	// RedisURL, if set, adds Redis: published events, quicker wake-ups and shared rate limits.
	RedisURL string
	// Neo4jURL, if set, keeps a copy of the graph in Neo4j, for Cypher.
	Neo4jURL string
	// FlowsintRedisURL names the Redis on which Flowsint's open pages are told to refresh. It defaults to RedisURL.
	FlowsintRedisURL string
	// Roles are added to the built-in ones.
	Roles []Role
	// Passive turns off background work, for a process that makes a few calls and exits: queued
	// commands then run only along with its own writes, and Watch misses other processes' commits.
	Passive bool
	// Logger defaults to slog.Default.
	Logger *slog.Logger
}

// Engine is safe for concurrent use.
type Engine struct {
	store     *store.Store
	sequencer *sequencer.Sequencer
	watchers  *watchers
	tokens    tokenChecks
	observer  atomic.Pointer[Observer]
	// relay is nil without Redis, and neo4j without Neo4j.
	relay      redis.Relay
	neo4j      *neo4j.Mirror
	sketches   *sketches
	allowances sync.Map
	indexTurns sync.Map
	roles      []Role
	log        *slog.Logger

	stopBackground context.CancelFunc
	background     sync.WaitGroup
	close          func() error
	closed         chan struct{}
}

// Open opens the store, creating or migrating it as needed.
func Open(ctx context.Context, config Config) (*Engine, error) {
	roles, err := withBuiltinRoles(config.Roles)
	if err != nil {
		return nil, err
	}
	database, err := openBackend(ctx, config)
	if err != nil {
		return nil, err
	}
	hooks := testhook.From(ctx)
	if hooks.WrapBackend != nil {
		database = hooks.WrapBackend(database)
	}
	e := &Engine{
		store: &store.Store{Backend: database, Skew: hooks.ClockSkew}, watchers: newWatchers(),
		roles: roles, log: cmp.Or(config.Logger, slog.Default()), closed: make(chan struct{}),
	}
	e.tokens.store, e.sequencer = e.store, sequencer.New(e.store, e.log, e.committed)
	if err := e.openFollowers(config); err != nil {
		return nil, errors.Join(err, e.closeFollowers(config.Passive), database.Close())
	}
	e.close = sync.OnceValue(func() error { return e.shutDown(config.Passive) })
	ctx, e.stopBackground = context.WithCancel(context.WithoutCancel(ctx))
	if !config.Passive {
		e.background.Go(func() { e.poll(ctx, hooks.PollInterval) })
		e.background.Go(func() { e.maintain(ctx) })
		e.background.Go(func() { e.indexWhenQuiet(ctx) })
		e.background.Go(func() { e.follow(ctx) })
	}
	if hooks.Opened != nil {
		hooks.Opened(testhook.Internals{RunMaintenance: e.runMaintenance, PublishHead: e.watchers.publish})
	}
	return e, nil
}

func openBackend(ctx context.Context, config Config) (backend.Backend, error) {
	if config.PostgresURL != "" {
		return postgres.Open(ctx, config.PostgresURL)
	}
	if config.DataDir == "" {
		return nil, errors.New("no store is named: set a data folder or a PostgreSQL URL")
	}
	return sqlite.Open(ctx, config.DataDir)
}

// Close finishes the writes under way and closes the store. Later calls get UNAVAILABLE.
func (e *Engine) Close() error { return e.close() }

func (e *Engine) shutDown(passive bool) error {
	defer close(e.closed)
	e.stopBackground()
	e.background.Wait()
	e.sequencer.Close()
	return errors.Join(e.closeFollowers(passive), e.store.Close())
}

// Backup writes a consistent copy of the embedded store into a new data folder, while agents write.
func (e *Engine) Backup(ctx context.Context, dir string) error {
	embedded, ok := e.store.Backend.(*sqlite.DB)
	if !ok {
		return errors.New("only the embedded store is backed up this way: use pg_dump for PostgreSQL")
	}
	return embedded.Backup(ctx, dir)
}

// Counters count this process's work since Open.
type Counters struct {
	// Commits are durable transactions, and Events the events in them. Their ratio is the group size.
	Commits int64 `json:"commits"`
	Events  int64 `json:"events"`
}

// Counters returns the current counts.
func (e *Engine) Counters() Counters {
	return Counters{Commits: e.sequencer.Commits.Load(), Events: e.sequencer.Events.Load()}
}

// refusal turns any error into the *Error that a caller may see. The cause of a fault goes to the log.
func (e *Engine) refusal(err error) error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	const unknownOutcome = "The outcome of a write is unknown. Resend it with the same idempotency_key, which cannot apply twice."
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return model.Refuse(Unavailable, unknownOutcome, "the call was cancelled before it finished")
	case errors.Is(err, backend.ErrLockTimeout):
		return model.Refuse(Unavailable, unknownOutcome, "another process kept the store locked for too long")
	case errors.Is(err, backend.ErrUnavailable):
		e.log.Warn("the store failed a call", "error", err)
		return model.Refuse(Unavailable, unknownOutcome, "the store is unavailable; the server's log has the cause")
	}
	e.log.Error("a call failed", "error", err)
	return model.Refuse(Internal, "Nothing was written. Report it with the server's log, which has the cause.", "the server failed")
}
