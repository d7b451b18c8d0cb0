package neo4j

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/migrations"
)

var errNeo4jTooOld = errors.New("this Neo4j is too old: the conductor needs 5.26 or later")

// migrate creates the constraints and indexes. It does nothing while m.migrated is set, which callers clear
// whenever Neo4j may have lost them.
func (m *Mirror) migrate(ctx context.Context) error {
	if m.migrated.Load() {
		return nil
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case done := <-m.migrating.DoChan("", func() (any, error) { return nil, m.createMissingConstraints(ctx) }):
		m.migrated.Store(done.Err == nil)
		return done.Err
	}
}

func (m *Mirror) createMissingConstraints(ctx context.Context) error {
	existing, err := m.listConstraints(ctx)
	if err != nil {
		return err
	}
	files, err := fs.Glob(migrations.Files, "neo4j/*.cypher")
	if err != nil {
		return err
	}
	for _, file := range files {
		text, err := fs.ReadFile(migrations.Files, file)
		if err != nil {
			return err
		}
		for statement := range strings.SplitSeq(strings.TrimRight(string(text), ";\r\n"), ";") {
			// Skip existing constraints, because even a schema statement that changes nothing waits for all writers.
			exists := slices.ContainsFunc(existing, func(name any) bool {
				return strings.Contains(statement, fmt.Sprint(" ", name, " IF NOT EXISTS"))
			})
			if exists {
				continue
			}
			if err := m.runSchemaStatement(ctx, statement); err != nil {
				return fmt.Errorf("%s: %w", file, err)
			}
		}
	}
	return nil
}

// listConstraints returns the names of the constraints. It also checks that Neo4j is recent enough to accept
// labels and types as parameters, which is what keeps users' type names out of the Cypher text.
func (m *Mirror) listConstraints(ctx context.Context) (names []any, err error) {
	err = m.withTx(ctx, bolt.AccessModeWrite, txTimeout, "", func(ctx context.Context, t tx) error {
		if _, err := t.firstColumn(ctx, "EXPLAIN CREATE ()-[:$($type)]->()", params{"type": "T"}); err != nil {
			return err
		}
		names, err = t.firstColumn(ctx, "SHOW CONSTRAINTS YIELD name", nil)
		return err
	})
	if statusCode(err) == "Neo.ClientError.Statement.SyntaxError" {
		return nil, errNeo4jTooOld
	}
	return names, err
}

// runSchemaStatement runs one schema statement. It retries with a random delay, because servers that start
// together make each other's statements fail.
func (m *Mirror) runSchemaStatement(ctx context.Context, statement string) (err error) {
	for attempt := range 7 {
		err = m.withTx(ctx, bolt.AccessModeWrite, 10*time.Minute, "", func(ctx context.Context, t tx) error {
			if _, err := t.firstColumn(ctx, statement, nil); err != nil {
				return err
			}
			return t.Commit(ctx)
		})
		if strings.HasSuffix(statusCode(err), ".ConstraintCreationFailed") && attempt > 0 {
			// Duplicates that someone made by hand prevent the constraint. Without it the copy is slower, but correct.
			m.log.Warn("cannot create a constraint in Neo4j; 'neo4j rebuild' removes duplicates", "error", err)
			return nil
		}
		if !strings.Contains(statusCode(err), ".Schema.") && !isConflict(err) {
			return err
		}
		sleep(ctx, rand.N(50*time.Millisecond<<attempt))
	}
	return err
}
