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

// Config says where an engine keeps its data, and which other servers it uses.
type Config struct {
	// DataDir is the folder of the embedded store. Any number of processes may share it.
	DataDir string
	// PostgresURL, if set, keeps the data in that PostgreSQL database instead of DataDir.
	PostgresURL string
	// RedisURL, if set, names a Redis server that publishes events, wakes other processes sooner than
	// polling does, and shares rate limits between them.
	RedisURL string
	// Neo4jURL, if set, keeps a copy of the graph in Neo4j, so that it can be queried with Cypher.
	Neo4jURL string
	// FlowsintRedisURL names the Redis server through which Flowsint's open pages are told to refresh.
	// It defaults to RedisURL.
	FlowsintRedisURL string
	// Roles are added to the built-in ones.
	Roles []Role
	// Passive turns off background work, for a process that makes a few calls and exits: queued
	// commands then run only along with its own writes, and Watch misses other processes' commits.
	Passive bool
	// Logger defaults to slog.Default.
	Logger *slog.Logger
}

// Engine is one process's connection to a store. Agents read and write through its sessions; see
// [Engine.Session]. It is safe for concurrent use.
type Engine struct {
	store     *store.Store
	sequencer *sequencer.Sequencer
	watchers  *watchers
	tokens    tokenCache
	observer  atomic.Pointer[Observer]
	// relay is nil if no Redis is configured, and neo4j is nil if no Neo4j is.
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

// Open opens the store, creating or migrating it as needed. Unless config is passive, it also starts
// the background work, which outlives ctx and runs until Close.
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
		e.background.Go(func() { e.maintenanceLoop(ctx) })
		e.background.Go(func() { e.indexWhenIdle(ctx) })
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

// Backup writes a consistent copy of the embedded store into a new data folder. Agents may go on
// writing meanwhile.
func (e *Engine) Backup(ctx context.Context, dir string) error {
	embedded, ok := e.store.Backend.(*sqlite.DB)
	if !ok {
		return errors.New("only the embedded store is backed up this way: use pg_dump for PostgreSQL")
	}
	return embedded.Backup(ctx, dir)
}

// Counters count this process's work since Open.
type Counters struct {
	// Commits counts durable transactions, and Events counts the events in them. Events divided by
	// Commits is the average size of a group commit.
	Commits int64 `json:"commits"`
	Events  int64 `json:"events"`
}

// Counters returns the current counts.
func (e *Engine) Counters() Counters {
	return Counters{Commits: e.sequencer.Commits.Load(), Events: e.sequencer.Events.Load()}
}

// refusal turns any error into an *Error that a caller may see. An error that is not already a refusal
// may reveal internals, so it goes to the log and the caller gets a general message.
func (e *Engine) refusal(err error) error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	const unknownOutcome = "The outcome of a write is unknown. " +
		"Resend it with the same idempotency_key, which cannot apply twice."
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
	const hint = "Nothing was written. Report it with the server's log, which has the cause."
	return model.Refuse(Internal, hint, "the server failed")
}
