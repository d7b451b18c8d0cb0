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
	// diagnoseTimeout is how long Diagnose waits for the copies to catch up. Under load they always lag a little.
	diagnoseTimeout = 3 * time.Second
)

// Diagnose checks a Neo4j server and, unless st is nil, its copy of each workspace. It writes nothing.
func Diagnose(ctx context.Context, findings *finding.List, address string, st *store.Store) {
	const check = "neo4j"
	m, err := Open(address, st, slog.New(slog.DiscardHandler))
	if err != nil {
		findings.Fail(check, "Correct --neo4j.", "%v", err)
		return
	}
	defer m.Close()
	if _, err := m.listConstraints(ctx); err != nil {
		findings.Fail(check, suggestFix(err), "%v", err)
		return
	}
	findings.OK(check, "%s answers, and is recent enough", m.driver.Target().Host)
	if st == nil {
		return
	}
	if err := m.diagnoseCopies(ctx, findings); err != nil {
		findings.Fail(copyCheck, "Mend the failures above, if any, and try again.",
			"cannot compare it with the store: %v", err)
	}
}

// suggestFix returns advice for an error from connecting to Neo4j.
func suggestFix(err error) string {
	switch code := statusCode(err); {
	case errors.Is(err, errNeo4jTooOld):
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
	return "Start the server, and check the host, the Bolt port (7687) and +s for TLS in the URL. " +
		"Writes go on without Neo4j."
}

func (m *Mirror) diagnoseCopies(ctx context.Context, findings *finding.List) error {
	heads, err := m.store.Workspaces(ctx)
	if err != nil {
		return err
	}
	cursors, err := m.waitForCursors(ctx, heads)
	if err != nil {
		return err
	}
	before := len(*findings)
	for _, w := range heads {
		c, rebuild := cursors[w.Name], "graph-conductor neo4j rebuild --workspace "+w.Name
		err := m.readStoreFor(ctx, w.Name, c, func(*store.View) error { return nil })
		if errors.Is(err, errStaleCopy) {
			c, err = cursor{}, nil
		}
		switch {
		case errors.Is(err, errForeignCopy):
			findings.Fail(copyCheck, "Name the right Neo4j, or replace the copy: "+rebuild,
				"%s: %v", w.Name, errForeignCopy)
		case err != nil:
			return err
		case c.seq < w.Seq:
			findings.Warn(copyCheck, "Run a server with --neo4j and watch its log, or catch up now: "+rebuild,
				"%s is behind by %d of %d events", w.Name, w.Seq-c.seq, w.Seq)
		}
	}
	if len(*findings) == before {
		findings.OK(copyCheck, "every workspace is up to date")
	}
	return nil
}

// waitForCursors returns the cursors once they have all reached the given heads, or after diagnoseTimeout.
func (m *Mirror) waitForCursors(ctx context.Context, heads []model.Workspace) (map[string]cursor, error) {
	deadline := time.Now().Add(diagnoseTimeout)
	for {
		cursors, err := m.readCursors(ctx, "")
		behind := slices.ContainsFunc(heads, func(w model.Workspace) bool {
			return w.Seq > 0 && !cursors[w.Name].reached(w)
		})
		if err != nil || !behind || time.Now().After(deadline) {
			return cursors, err
		}
		sleep(ctx, pollInterval)
	}
}
