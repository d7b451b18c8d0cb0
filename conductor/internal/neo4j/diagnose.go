package neo4j

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/finding"
)

const (
	copyCheck = "neo4j copy"
	// followWithin is how long a copy gets to reach a head, since under load it is always a little behind.
	followWithin = 3 * time.Second
)

// Diagnose checks a Neo4j server and, unless st is nil, its copy of each workspace. It writes nothing.
func Diagnose(ctx context.Context, found *finding.List, address string, st *store.Store) {
	const check = "neo4j"
	m, err := Open(address, st, slog.New(slog.DiscardHandler))
	if err != nil {
		found.Fail(check, "Correct --neo4j.", "%v", err)
		return
	}
	defer m.Close()
	if _, err := m.definedNames(ctx); err != nil {
		found.Fail(check, remedy(err), "%v", err)
		return
	}
	found.OK(check, "%s answers, and is recent enough", m.driver.Target().Host)
	if st == nil {
		return
	}
	if err := m.diagnoseCopies(ctx, found); err != nil {
		found.Fail(copyCheck, "Mend the failures above, if any, and try again.", "cannot compare it with the store: %v", err)
	}
}

func remedy(err error) string {
	switch code := codeOf(err); {
	case errors.Is(err, errOldRelease):
		return "Upgrade Neo4j."
	case strings.HasSuffix(code, ".CredentialsExpired"):
		return "Change the user's first password, as Neo4j demands."
	case strings.HasSuffix(code, ".Forbidden"):
		return "Use a user that may write, and manage constraints."
	case strings.Contains(code, ".Security."):
		return "Correct the user and password in the URL, with special characters percent-encoded."
	case strings.HasSuffix(code, ".DatabaseNotFound"):
		return "Correct the /DATABASE in the URL, or leave it out."
	case code != "":
		return "Neo4j's log has more."
	}
	return "Start the server, and check the host, the Bolt port (7687) and +s for TLS in the URL. Writes go on without Neo4j."
}

func (m *Mirror) diagnoseCopies(ctx context.Context, found *finding.List) error {
	heads, err := m.store.Workspaces(ctx)
	if err != nil {
		return err
	}
	cursors, err := m.cursorsOnceAt(ctx, heads)
	if err != nil {
		return err
	}
	before := len(*found)
	for _, w := range heads {
		at, rebuild := cursors[w.Name], "graph-conductor neo4j rebuild --workspace "+w.Name
		err := m.readFor(ctx, w.Name, at, func(*store.View) error { return nil })
		if errors.Is(err, errStale) {
			at, err = cursor{}, nil
		}
		switch {
		case errors.Is(err, errForeign):
			found.Fail(copyCheck, "Name the right Neo4j, or replace the copy: "+rebuild, "%s: %v", w.Name, errForeign)
		case err != nil:
			return err
		case at.seq < w.Seq:
			found.Warn(copyCheck, "Run a server with --neo4j and watch its log, or catch up now: "+rebuild, "%s is behind by %d of %d events", w.Name, w.Seq-at.seq, w.Seq)
		}
	}
	if len(*found) == before {
		found.OK(copyCheck, "every workspace is up to date")
	}
	return nil
}

// cursorsOnceAt returns the cursors when they have all reached some heads, or have had the time to.
func (m *Mirror) cursorsOnceAt(ctx context.Context, heads []model.Workspace) (map[string]cursor, error) {
	for deadline := time.Now().Add(followWithin); ; pause(ctx, pollEvery) {
		cursors, err := m.cursors(ctx, "")
		behind := slices.ContainsFunc(heads, func(w model.Workspace) bool { return w.Seq > 0 && !cursors[w.Name].reached(w) })
		if err != nil || !behind || time.Now().After(deadline) {
			return cursors, err
		}
	}
}
