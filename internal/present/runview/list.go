// Package runview prepares lists and trees of runs for the command line, the console and MCP resources. It
// combines two sources: the journal, which has totals for every correlation id that has written, and the runs
// layer, which has the state of every run that was started explicitly.
package runview

import (
	"cmp"
	"context"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// Entry holds a run's totals and, if the run was started explicitly, its state. No field changes with the
// mere passing of time.
type Entry struct {
	conductor.Run
	// StartedAt and LastAt are the times of the run's first and last write. They replace the fields of
	// conductor.Run, so that the JSON omits them if the run has not written.
	StartedAt time.Time `json:"started_at,omitzero"`
	LastAt    time.Time `json:"last_at,omitzero"`

	Name      string    `json:"name,omitempty"`
	State     string    `json:"state,omitempty"`
	Reason    string    `json:"reason,omitempty"`
	ParentID  string    `json:"parent_id,omitempty"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}

func newEntry(totals conductor.Run, started runs.Summary) Entry {
	totals.CorrelationID = cmp.Or(totals.CorrelationID, started.CorrelationID)
	totals.AgentID = cmp.Or(totals.AgentID, started.AgentID)
	return Entry{
		Run: totals, StartedAt: totals.StartedAt, LastAt: totals.LastAt,
		Name: started.Name, State: started.State, Reason: started.Reason,
		ParentID: started.ParentID, CreatedAt: started.CreatedAt,
	}
}

// Listing is the reply of read_timeline grouped by run, extended with the started runs.
type Listing struct {
	conductor.Timeline
	Runs []Entry `json:"runs"`
}

// Reader reads the runs of one workspace. If Layer is nil, no run counts as started.
type Reader struct {
	Layer   *runs.Runs
	Session *conductor.Session
}

// Started returns the started run with a correlation id, or nil if no such run was started.
func (r Reader) Started(ctx context.Context, id string) (*runs.Run, error) {
	if r.Layer == nil {
		return nil, nil
	}
	run, err := r.Layer.Read(ctx, r.Session, runs.ReadRequest{CorrelationID: id})
	if conductor.StatusOf(err) == conductor.NotFound {
		return nil, nil
	}
	return run, err
}

// List returns runs, newest first, ordered by their last write or, if they have not written, by their
// creation. Every filter except the correlation id applies to writes, and so excludes runs that have not written.
func (r Reader) List(ctx context.Context, request conductor.TimelineRequest) (*Listing, error) {
	request.GroupBy = "run"
	if r.Layer != nil && request == (conductor.TimelineRequest{GroupBy: "run", Page: request.Page}) {
		return r.listMerged(ctx, request.Page)
	}
	timeline, err := r.Session.Timeline(ctx, request)
	if err != nil {
		return nil, err
	}
	listing := &Listing{Timeline: *timeline, Runs: []Entry{}}
	for _, totals := range timeline.Runs {
		if err := r.add(ctx, listing, totals, nil); err != nil {
			return nil, err
		}
	}
	onlyByID := conductor.TimelineRequest{
		GroupBy: "run", CorrelationID: request.CorrelationID, Page: conductor.Page{Limit: request.Limit},
	}
	if request == onlyByID && len(listing.Runs) == 0 {
		run, err := r.Started(ctx, request.CorrelationID)
		if run == nil {
			return listing, err
		}
		listing.Runs = append(listing.Runs, newEntry(conductor.Run{}, run.Summary))
	}
	return listing, nil
}

// add appends a run that has written. known holds started runs that are already loaded, which saves a look-up.
func (r Reader) add(ctx context.Context, listing *Listing, totals conductor.Run, known map[string]runs.Summary) error {
	summary, found := known[totals.CorrelationID]
	if !found {
		run, err := r.Started(ctx, totals.CorrelationID)
		if err != nil {
			return err
		}
		if run != nil {
			summary = run.Summary
		}
	}
	listing.Runs = append(listing.Runs, newEntry(totals, summary))
	return nil
}

// addIfUnwritten appends a started run if it has not written. Otherwise the journal's list includes it.
func (r Reader) addIfUnwritten(ctx context.Context, listing *Listing, run runs.Summary) error {
	totals, err := r.Session.Timeline(ctx, conductor.TimelineRequest{GroupBy: "run", CorrelationID: run.CorrelationID})
	if err != nil {
		return err
	}
	if len(totals.Runs) == 0 {
		listing.Runs = append(listing.Runs, newEntry(conductor.Run{}, run))
	}
	return nil
}

// listMerged merges one page of the journal's runs with one page of the started runs, by time. To bound the
// work, it stops when it would need another page of either, so the result may be shorter than the limit.
func (r Reader) listMerged(ctx context.Context, page conductor.Page) (*Listing, error) {
	listing := &Listing{Timeline: conductor.Timeline{Events: []conductor.Event{}}, Runs: []Entry{}}
	written, started := r.sources(ctx, listing)
	writtenCursor, startedCursor, both := strings.Cut(page.Cursor, cursorSeparator)
	if page.Cursor != "" && !both {
		startedCursor = endCursor
	}
	limit := min(cmp.Or(page.Limit, defaultLimit), maxLimit)
	if err := written.open(writtenCursor, limit); err != nil {
		return nil, err
	}
	if err := started.open(startedCursor, limit); err != nil {
		return nil, err
	}
	known := map[string]runs.Summary{}
	for _, run := range started.items {
		known[run.CorrelationID] = run
	}
	for len(listing.Runs) < limit && written.remaining()+started.remaining() > 0 {
		if written.needsNextPage() || started.needsNextPage() {
			break
		}
		writtenIsNext := started.remaining() == 0 ||
			written.remaining() > 0 && !written.peek().LastAt.Before(started.peek().CreatedAt)
		var err error
		if writtenIsNext {
			err = r.add(ctx, listing, written.take(), known)
		} else {
			err = r.addIfUnwritten(ctx, listing, started.take())
		}
		if err != nil {
			return nil, err
		}
	}
	return listing, joinCursors(listing, written, started)
}

func (r Reader) sources(ctx context.Context, listing *Listing) (*source[conductor.Run], *source[runs.Summary]) {
	written := &source[conductor.Run]{fetch: func(page conductor.Page) ([]conductor.Run, string, error) {
		timeline, err := r.Session.Timeline(ctx, conductor.TimelineRequest{GroupBy: "run", Page: page})
		if err != nil {
			return nil, "", err
		}
		listing.Seq = timeline.Seq
		return timeline.Runs, timeline.NextCursor, nil
	}}
	started := &source[runs.Summary]{fetch: func(page conductor.Page) ([]runs.Summary, string, error) {
		list, err := r.Layer.List(ctx, r.Session, runs.ListRequest{Page: page})
		if err != nil {
			return nil, "", err
		}
		return list.Runs, list.NextCursor, nil
	}}
	return written, started
}

// joinCursors sets the listing's next cursor. Once the started runs are exhausted, it is just the journal's cursor.
func joinCursors(listing *Listing, written *source[conductor.Run], started *source[runs.Summary]) error {
	writtenCursor, err := written.resumeCursor()
	if err != nil {
		return err
	}
	startedCursor, err := started.resumeCursor()
	if err != nil {
		return err
	}
	switch {
	case startedCursor == endCursor && writtenCursor == endCursor:
		listing.NextCursor = ""
	case startedCursor == endCursor && writtenCursor != "":
		listing.NextCursor = writtenCursor
	default:
		listing.NextCursor = writtenCursor + cursorSeparator + startedCursor
	}
	return nil
}
