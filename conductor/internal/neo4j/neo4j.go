package neo4j

import (
	"context"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/neo4j/neo4j-go-driver/v5/neo4j/config"
	"github.com/neo4j/neo4j-go-driver/v5/neo4j/notifications"
	"golang.org/x/sync/singleflight"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/secreturl"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

const (
	// txTimeout limits a transaction, and so also how long a frozen process can keep a cursor locked.
	txTimeout = 30 * time.Second
	// probeTimeout limits connecting and small reads, which show whether Neo4j is reachable.
	probeTimeout = 10 * time.Second
)

// Mirror maintains the copies of all workspaces in one Neo4j database. It is safe for concurrent use.
type Mirror struct {
	// Sketches must be set before a sketch is followed.
	Sketches Sketches

	driver   bolt.DriverWithContext
	database string
	// bookmarks make reads from a Neo4j cluster wait for this process's earlier writes.
	bookmarks bolt.BookmarkManager
	store     *store.Store
	log       *slog.Logger
	// migrated is set while the constraints are believed to exist.
	migrated  atomic.Bool
	migrating singleflight.Group

	mu         sync.Mutex
	workspaces map[string]*progress
	// wake interrupts the follower's wait between polls.
	wake chan struct{}
}

var schemes = []string{"bolt", "bolt+s", "bolt+ssc", "neo4j", "neo4j+s", "neo4j+ssc"}

// Open validates the URL and returns a Mirror. It does not connect, so it succeeds even if Neo4j is down.
func Open(address string, st *store.Store, log *slog.Logger) (*Mirror, error) {
	// The parsers' own errors are not returned, because they may quote the password.
	invalid := errors.New("the Neo4j URL is not valid: use bolt://USER:PASSWORD@HOST:7687, " +
		"or neo4j://, bolt+s:// or neo4j+s://, with /DATABASE if need be; " +
		"percent-encode any of @ / ? # % in the password")
	parsed, err := url.Parse(address)
	if err != nil {
		return nil, invalid
	}
	if !slices.Contains(schemes, parsed.Scheme) || parsed.Hostname() == "" || secreturl.Ambiguous(address) {
		return nil, invalid
	}
	credentials := bolt.NoAuth()
	if parsed.User != nil {
		password, _ := parsed.User.Password()
		credentials = bolt.BasicAuth(parsed.User.Username(), password, "")
	}
	target := url.URL{Scheme: parsed.Scheme, Host: parsed.Host, RawQuery: parsed.RawQuery}
	driver, err := bolt.NewDriverWithContext(target.String(), credentials, func(c *config.Config) {
		c.ConnectionAcquisitionTimeout, c.ConnectionLivenessCheckTimeout = probeTimeout, time.Second
		c.TelemetryDisabled, c.NotificationsMinSeverity = true, notifications.DisabledLevel
	})
	if err != nil {
		return nil, invalid
	}
	// The driver finishes initialising itself during its first dial, without a lock. To avoid a data race,
	// that dial is made here, before any concurrent use, with a context that is already cancelled.
	cancelled, cancel := context.WithCancel(context.Background())
	cancel()
	_ = driver.VerifyConnectivity(cancelled)
	return &Mirror{
		driver:     driver,
		database:   strings.Trim(parsed.Path, "/"),
		bookmarks:  bolt.NewBookmarkManager(bolt.BookmarkManagerConfig{}),
		store:      st,
		log:        log,
		workspaces: map[string]*progress{},
		wake:       make(chan struct{}, 1),
	}, nil
}

// Close closes the connections to Neo4j.
func (m *Mirror) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return m.driver.Close(ctx)
}

// params holds the parameters of a statement, or the properties of a node or an edge.
type params = map[string]any

// tx is a Neo4j transaction for one workspace. Its helper methods pass the workspace's name as $workspace.
type tx struct {
	bolt.ExplicitTransaction
	workspace string
	// cursor is the stored cursor at the start of the transaction. Only withCursorLock sets it.
	cursor cursor
}

// withTx runs work in a transaction, which is rolled back unless work commits it. A timeout of 0 means no limit.
func (m *Mirror) withTx(
	ctx context.Context, mode bolt.AccessMode, timeout time.Duration, workspace string,
	work func(context.Context, tx) error,
) error {
	if timeout > 0 {
		// Neo4j's own time-out fires first and gives a better error. This one covers a frozen Neo4j.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout+3*time.Second)
		defer cancel()
	}
	session := m.driver.NewSession(ctx, bolt.SessionConfig{
		AccessMode: mode, DatabaseName: m.database, BookmarkManager: m.bookmarks,
	})
	defer session.Close(ctx)
	transaction, err := session.BeginTransaction(ctx, bolt.WithTxTimeout(timeout))
	if err != nil {
		return err
	}
	return work(ctx, tx{ExplicitTransaction: transaction, workspace: workspace})
}

// eachRow runs a statement and calls visit for each row of the result.
func (t tx) eachRow(ctx context.Context, cypher string, args params, visit func(row []any) error) error {
	if args == nil {
		args = params{}
	}
	args["workspace"] = t.workspace
	result, err := t.Run(ctx, cypher, args)
	if err != nil {
		return err
	}
	for result.Next(ctx) {
		if err := visit(result.Record().Values); err != nil {
			return err
		}
	}
	return result.Err()
}

// firstColumn runs a statement and returns the first value of each row.
func (t tx) firstColumn(ctx context.Context, cypher string, args params) (values []any, err error) {
	err = t.eachRow(ctx, cypher, args, func(row []any) error {
		values = append(values, row[0])
		return nil
	})
	return values, err
}

// unwind is firstColumn for a statement whose only parameter is $rows. It does nothing if rows is empty.
func (t tx) unwind(ctx context.Context, cypher string, rows []any) ([]any, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	return t.firstColumn(ctx, cypher, params{"rows": rows})
}

// as returns value as a T, or the zero T if it has another type. Anyone can write to Neo4j, so a value of an
// unexpected type is treated as absent.
func as[T any](value any) T {
	typed, _ := value.(T)
	return typed
}

// statusCode returns the status code of an error reported by the Neo4j server, or "" for any other error.
func statusCode(err error) string {
	if failure, ok := errors.AsType[*bolt.Neo4jError](err); ok {
		return failure.Code
	}
	return ""
}

// sleep waits for the duration, or until ctx ends.
func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
}

// anySlice converts a slice to the type that the driver uses for lists.
func anySlice[T any](items []T) []any {
	return slicesx.Map(items, func(item T) any { return item })
}

// readWorkspace returns a workspace's row in the store, and the time by the store's clock.
func (m *Mirror) readWorkspace(ctx context.Context, name string) (w model.Workspace, now model.Micros, err error) {
	err = m.store.Read(ctx, name, func(view *store.View) error {
		w, now = view.Workspace, view.Now
		return nil
	})
	return w, now, err
}
