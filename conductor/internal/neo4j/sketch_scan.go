package neo4j

import (
	"context"
	"maps"
	"slices"
	"time"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
)

const (
	// scanEvery is the least pause between two scans of a sketch that nobody asked for.
	scanEvery = 2 * time.Second
	// scanRest is how many times its own length passes after a scan before any such other begins.
	scanRest = 9
	// scanRecords is how many edited nodes are settled in one transaction, and so in one event.
	scanRecords = 1000
)

// eachInSketch reads a whole sketch without a lock. Like Flowsint's own reader, it looks at every node in the database.
func (m *Mirror) eachInSketch(ctx context.Context, workspace, sketch string, visit func(*row)) error {
	return m.within(ctx, bolt.AccessModeRead, 0, workspace, func(ctx context.Context, t tx) error {
		return t.eachRow(ctx, "MATCH (n) WHERE "+inSketch+" AND (n._id IS NOT NULL OR n.deleted_at IS NULL)", params{"sketch": sketch}, visit)
	})
}

// scan is one search of a sketch for edits.
type scan struct {
	*Mirror
	workspace, sketch, run string
	// all takes every node for edited, since ledgers may come from another store.
	all     bool
	skipped map[string]Note
}

// Scan journals the edits that were made in Flowsint before the call, and returns their run, or "" for none.
func (m *Mirror) Scan(ctx context.Context, workspace string) (run string, err error) {
	w, began, err := m.workspaceOf(ctx, workspace)
	if err != nil || w.Sketch == "" {
		return "", err
	}
	found, err := m.cursors(ctx, workspace)
	if at := found[workspace]; err == nil && (at.createdAt != w.CreatedAt || at.sketch != w.Sketch) {
		// That deals with a copy that is not this workspace's.
		err, found = m.CatchUp(ctx, workspace), nil
	}
	if err != nil {
		return "", err
	}
	s := &scan{Mirror: m, workspace: workspace, sketch: w.Sketch, run: newEditRun(), all: found[workspace].scannedAt == 0}
	// An edge waits for the journal to know both its ends, which the first pass sees to.
	journalled, err := s.pass(ctx)
	if s.all = false; err == nil && journalled {
		_, err = s.pass(ctx)
	}
	if err != nil {
		return "", err
	}
	if journalled {
		run = s.run
	}
	return run, m.exchanging(ctx, workspace, "", func(ctx context.Context, x *exchange) error {
		if skipped := int64(len(s.skipped)); skipped > x.at.skipped {
			example := s.skipped[slices.Min(slices.Collect(maps.Keys(s.skipped)))]
			m.log.Warn("some of a Flowsint sketch cannot be journalled, and is left as it is; 'neo4j adopt --dry-run' lists it",
				"workspace", workspace, "count", skipped, "such_as", example.ID, "reason", example.Reason)
		}
		x.at.scannedAt, x.at.skipped = max(x.at.scannedAt, began), int64(len(s.skipped))
		return x.t.commitAt(ctx, x.at)
	})
}

// pass settles the nodes that differ from their ledgers. Each is looked at again under its lock.
func (s *scan) pass(ctx context.Context) (journalled bool, err error) {
	var places []string
	s.skipped = map[string]Note{}
	err = s.eachInSketch(ctx, s.workspace, s.sketch, func(r *row) {
		edited := r.edited()
		if edited {
			if _, r.problem = r.content.Read(); r.problem != nil {
				s.skipped[r.at], edited = Note{r.name(), r.problem.Error()}, false
			}
		}
		if edited || r.id != "" && (s.all || r.deletedOutside() || r.relinked()) {
			places = append(places, r.at)
		}
	})
	for page := range slices.Chunk(places, scanRecords) {
		if err != nil {
			break
		}
		err = s.exchanging(ctx, s.workspace, s.run, func(ctx context.Context, x *exchange) error {
			err := x.settle(ctx, nil, slices.Clone(page), false)
			for _, r := range x.rows {
				if r.problem != nil {
					s.skipped[r.at] = Note{r.name(), r.problem.Error()}
				}
			}
			journalled = journalled || x.journalled
			return err
		})
	}
	return journalled, err
}

// Survey is what adopting a sketch would do.
type Survey struct {
	// First tells whether the sketch is yet to be scanned whole, so that its run is AdoptionRun.
	First        bool
	Nodes, Edges int
	Skipped      []Note
}

// SurveySketch counts the nodes and edges that a workspace has not taken from a sketch yet. It writes nothing.
func (m *Mirror) SurveySketch(ctx context.Context, workspace, sketch string) (Survey, error) {
	var rows []*row
	found, err := m.cursors(ctx, workspace)
	if err == nil {
		err = m.eachInSketch(ctx, workspace, sketch, func(r *row) {
			if r.live {
				r.reading, r.problem = r.content.Read()
				r.reading.Properties, r.content.Fields, r.stored, r.next = nil, nil, nil, nil
				rows = append(rows, r)
			}
		})
	}
	survey := Survey{First: found[workspace].scannedAt == 0}
	sortRows(rows)
	keys, taken := map[string]bool{}, map[string]bool{}
	for _, r := range rows {
		if r.problem == nil && r.reading.Keyed && keys[r.reading.ID] {
			r.problem = errSameKey(r.reading.ID)
		}
		if keys[r.reading.ID], taken[r.at] = true, r.id != "" || r.problem == nil; r.problem != nil {
			survey.Skipped = append(survey.Skipped, Note{r.name(), r.problem.Error()})
		} else if r.id == "" {
			survey.Nodes++
		}
	}
	for _, r := range rows {
		survey.addEdges(r, taken)
	}
	return survey, err
}

func (s *Survey) addEdges(r *row, taken map[string]bool) {
	counted := map[[2]string]bool{}
	for _, l := range r.links {
		switch pair := [2]string{l.edgeType, l.target.at}; {
		case !l.live || !l.target.live || r.Links[l.key()] || counted[pair]:
		case l.target.at == r.at:
			s.Skipped = append(s.Skipped, Note{"elementId " + l.at, "it leads from a node to itself"})
		case !taken[r.at] || !taken[l.target.at]:
			s.Skipped = append(s.Skipped, Note{"elementId " + l.at, "one of its ends is skipped"})
		default:
			counted[pair] = true
			s.Edges++
		}
	}
}

// SketchIDs lists the sketches that have a node which is not deleted.
func (m *Mirror) SketchIDs(ctx context.Context) (ids []string, err error) {
	const list = "MATCH (n) WHERE n.sketch_id IS :: STRING NOT NULL AND n.deleted_at IS NULL AND NOT n:_Entity RETURN DISTINCT n.sketch_id"
	err = m.within(ctx, bolt.AccessModeRead, 0, "", func(ctx context.Context, t tx) error {
		found, err := t.column(ctx, list, nil)
		ids = sortedTexts(found)
		return err
	})
	return ids, err
}

// ScanSoon asks the follower for a scan out of turn. It does not block.
func (m *Mirror) ScanSoon(workspace string) {
	m.update(workspace, func(p *progress) { p.scanWanted = true })
	m.Wake()
}

// scansDue names the sketches to scan now: those asked for, and the one that has waited longest.
func (f *follower) scansDue(workspaces []model.Workspace) (names []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now, resting, next := time.Now(), false, ""
	for _, w := range workspaces {
		p := f.workspaces[w.Name]
		if w.Sketch == "" || p == nil {
			continue
		}
		idle := now.Sub(p.scanEnded)
		resting = resting || p.scanning || idle < scanRest*p.scanTook
		switch {
		case p.busy || now.Before(p.retryAt):
		case p.scanWanted && idle > 2*p.scanTook:
			names = append(names, w.Name)
		case idle > scanEvery && (next == "" || p.scanEnded.Before(f.workspaces[next].scanEnded)):
			next = w.Name
		}
	}
	if next != "" && !resting {
		names = append(names, next)
	}
	return names
}

// scan is Scan, timed for scansDue.
func (f *follower) scan(ctx context.Context, workspace string) error {
	// A first scan is an adoption, and says little of what the next will cost.
	const longestCounted = 5 * time.Second
	f.update(workspace, func(p *progress) { p.scanWanted, p.scanning = false, true })
	began := time.Now()
	_, err := f.Scan(ctx, workspace)
	f.update(workspace, func(p *progress) {
		p.scanning, p.scanEnded, p.scanTook, p.scanFault = false, time.Now(), min(time.Since(began), longestCounted), err
	})
	return err
}
