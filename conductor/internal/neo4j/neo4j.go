// Package neo4j keeps a copy of the graph in Neo4j, for Cypher. The copy follows the journal from a
// cursor. No write waits for it, and losing it loses nothing.
//
// cursor.go, page.go, step.go and follow.go decide what to copy and when, in the store's own terms.
// layout.go, values.go and write.go decide what it looks like in Neo4j. The sketch files do both for
// a workspace that is a Flowsint sketch.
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

	"graphconductor/conductor/internal/secreturl"
	"graphconductor/conductor/internal/store"
)

const (
	// txTimeout also bounds how long a frozen server can keep a cursor locked.
	txTimeout = 30 * time.Second
	// answerTimeout is for a small read, which tells whether Neo4j is there at all.
	answerTimeout = 10 * time.Second
)

// Mirror is the copy in one Neo4j database. It is safe for concurrent use.
type Mirror struct {
	// Sketches must be set before a sketch is followed.
	Sketches Sketches

	driver   bolt.DriverWithContext
	database string
	// bookmarks make a cluster's readers wait for this process's writes.
	bookmarks bolt.BookmarkManager
	store     *store.Store
	log       *slog.Logger
	migrated  atomic.Bool
	migrating singleflight.Group

	mu         sync.Mutex
	workspaces map[string]*progress
	// wake cuts the follower's wait short.
	wake chan struct{}
}

var schemes = []string{"bolt", "bolt+s", "bolt+ssc", "neo4j", "neo4j+s", "neo4j+ssc"}

// Open checks the URL and connects to nothing, so it works whether or not Neo4j is up.
func Open(address string, st *store.Store, log *slog.Logger) (*Mirror, error) {
	// A parser's own error may quote the password.
	invalid := errors.New("the Neo4j URL is not valid: use bolt://USER:PASSWORD@HOST:7687, or neo4j://, bolt+s:// or neo4j+s://, " +
		"with /DATABASE if need be; percent-encode any of @ / ? # % in the password")
	parsed, err := url.Parse(address)
	if err != nil || !slices.Contains(schemes, parsed.Scheme) || parsed.Hostname() == "" || secreturl.Ambiguous(address) {
		return nil, invalid
	}
	credentials := bolt.NoAuth()
	if parsed.User != nil {
		password, _ := parsed.User.Password()
		credentials = bolt.BasicAuth(parsed.User.Username(), password, "")
	}
	target := url.URL{Scheme: parsed.Scheme, Host: parsed.Host, RawQuery: parsed.RawQuery}
	driver, err := bolt.NewDriverWithContext(target.String(), credentials, func(c *config.Config) {
		c.ConnectionAcquisitionTimeout, c.ConnectionLivenessCheckTimeout = answerTimeout, time.Second
		c.TelemetryDisabled, c.NotificationsMinSeverity = true, notifications.DisabledLevel
	})
	if err != nil {
		return nil, invalid
	}
	// The driver finishes setting itself up in its first dial, without a lock. So that dial is
	// made here, alone, and is cancelled before it starts.
	cancelled, cancel := context.WithCancel(context.Background())
	cancel()
	_ = driver.VerifyConnectivity(cancelled)
	return &Mirror{
		driver: driver, database: strings.Trim(parsed.Path, "/"), bookmarks: bolt.NewBookmarkManager(bolt.BookmarkManagerConfig{}),
		store: st, log: log, workspaces: map[string]*progress{}, wake: make(chan struct{}, 1),
	}, nil
}

// Close ends the connections.
func (m *Mirror) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return m.driver.Close(ctx)
}

type params = map[string]any

// tx is one Neo4j transaction about one workspace, which its statements get as $workspace.
type tx struct {
	bolt.ExplicitTransaction
	workspace string
	// cursor is as the transaction found it, if it took the lock.
	cursor cursor
}

// within runs work in a transaction, which is rolled back unless work commits it. A timeout of 0 is none.
func (m *Mirror) within(ctx context.Context, mode bolt.AccessMode, timeout time.Duration, workspace string, work func(context.Context, tx) error) error {
	if timeout > 0 {
		// Neo4j's own time-out comes first and says more; this one is for a server that is frozen.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout+3*time.Second)
		defer cancel()
	}
	session := m.driver.NewSession(ctx, bolt.SessionConfig{AccessMode: mode, DatabaseName: m.database, BookmarkManager: m.bookmarks})
	defer session.Close(ctx)
	begun, err := session.BeginTransaction(ctx, bolt.WithTxTimeout(timeout))
	if err != nil {
		return err
	}
	return work(ctx, tx{ExplicitTransaction: begun, workspace: workspace})
}

// each streams a statement's rows.
func (t tx) each(ctx context.Context, cypher string, given params, visit func(row []any) error) error {
	if given == nil {
		given = params{}
	}
	given["workspace"] = t.workspace
	result, err := t.Run(ctx, cypher, given)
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

// column returns the first value of each row.
func (t tx) column(ctx context.Context, cypher string, given params) (values []any, err error) {
	err = t.each(ctx, cypher, given, func(row []any) error {
		values = append(values, row[0])
		return nil
	})
	return values, err
}

// unwind runs a statement over $rows, unless there are none.
func (t tx) unwind(ctx context.Context, cypher string, rows []any) ([]any, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	return t.column(ctx, cypher, params{"rows": rows})
}

// as reads a value that anybody may have changed: one of another type counts as absent.
func as[T any](value any) T {
	typed, _ := value.(T)
	return typed
}

// codeOf returns the status code of an error that Neo4j itself gave, or "".
func codeOf(err error) string {
	if failure, ok := errors.AsType[*bolt.Neo4jError](err); ok {
		return failure.Code
	}
	return ""
}

// pause waits, unless ctx ends first.
func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}
