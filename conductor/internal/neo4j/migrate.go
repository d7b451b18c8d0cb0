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

var errOldRelease = errors.New("this Neo4j is too old: the conductor needs 5.26 or later")

// migrate makes the constraints and indexes, once for each time that Neo4j may have lost them.
func (m *Mirror) migrate(ctx context.Context) error {
	if m.migrated.Load() {
		return nil
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case done := <-m.migrating.DoChan("", func() (any, error) { return nil, m.defineMissing(ctx) }):
		m.migrated.Store(done.Err == nil)
		return done.Err
	}
}

func (m *Mirror) defineMissing(ctx context.Context) error {
	present, err := m.definedNames(ctx)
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
			// Even a statement that changes nothing would wait for every writer.
			if slices.ContainsFunc(present, func(name any) bool { return strings.Contains(statement, fmt.Sprint(" ", name, " IF NOT EXISTS")) }) {
				continue
			}
			if err := m.define(ctx, statement); err != nil {
				return fmt.Errorf("%s: %w", file, err)
			}
		}
	}
	return nil
}

// definedNames lists the constraints. It also checks that Neo4j takes labels
// as parameters, which keeps every type name out of the Cypher text.
func (m *Mirror) definedNames(ctx context.Context) (names []any, err error) {
	err = m.within(ctx, bolt.AccessModeWrite, txTimeout, "", func(ctx context.Context, t tx) error {
		if _, err := t.column(ctx, "EXPLAIN CREATE ()-[:$($type)]->()", params{"type": "T"}); err != nil {
			return err
		}
		names, err = t.column(ctx, "SHOW CONSTRAINTS YIELD name", nil)
		return err
	})
	if codeOf(err) == "Neo.ClientError.Statement.SyntaxError" {
		return nil, errOldRelease
	}
	return names, err
}

// define runs one schema statement. Servers that start together make each other fail, and try again.
func (m *Mirror) define(ctx context.Context, statement string) (err error) {
	for attempt := range 7 {
		err = m.within(ctx, bolt.AccessModeWrite, 10*time.Minute, "", func(ctx context.Context, t tx) error {
			if _, err := t.column(ctx, statement, nil); err != nil {
				return err
			}
			return t.Commit(ctx)
		})
		if strings.HasSuffix(codeOf(err), ".ConstraintCreationFailed") && attempt > 0 {
			// Duplicates made by hand prevent a constraint. The copy is slower without it, but right.
			m.log.Warn("cannot make a constraint in Neo4j; 'neo4j rebuild' removes duplicates", "error", err)
			return nil
		}
		if !strings.Contains(codeOf(err), ".Schema.") && !isClash(err) {
			return err
		}
		pause(ctx, rand.N(50*time.Millisecond<<attempt))
	}
	return err
}
