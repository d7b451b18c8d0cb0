package conductor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
	"graphconductor/conductor/internal/redis"
	"graphconductor/conductor/internal/sequencer"
)

// externalAgent is the agent that the journal names for edits that people make in Flowsint's own web page.
const externalAgent = "system:external"

// sketches connects the Neo4j follower to the engine for workspaces that are Flowsint sketches. It records the
// edits made in Flowsint in the journal, and tells open Flowsint pages when agents have changed a sketch.
type sketches struct {
	// sequencer is separate from the engine's, because that one is closed before the follower's final flush.
	sequencer *sequencer.Sequencer
	who       Identity
	// pages asks open Flowsint pages to refresh. It is nil without Redis.
	pages redis.Pages
}

func (e *Engine) openSketches(config Config) (*sketches, error) {
	editor, err := e.Role("editor")
	if err != nil {
		return nil, err
	}
	s := &sketches{
		sequencer: sequencer.New(e.store, e.log, e.committed),
		who:       Identity{Agent: externalAgent, Role: editor},
	}
	e.neo4j.Sketches = neo4j.Sketches{Journal: s.journal, Changed: func(string) {}}
	if url := cmp.Or(config.FlowsintRedisURL, config.RedisURL); url != "" {
		if s.pages, err = redis.OpenPages(url, e.log); err != nil {
			return s, err
		}
		e.neo4j.Sketches.Changed = s.pages.Refresh
	}
	return s, nil
}

// close waits for pending edits and disconnects from Redis. It does nothing if s is nil.
func (s *sketches) close() error {
	if s == nil {
		return nil
	}
	s.sequencer.Close()
	if s.pages == nil {
		return nil
	}
	return s.pages.Close()
}

// journal records edits that were made in Flowsint, all in one transaction or not at all. createdAt identifies the
// workspace that they were made in, in case it has since been purged and created again.
func (s *sketches) journal(ctx context.Context, workspace string, createdAt model.Micros, commands []Command) error {
	plans := make([]*admit.Plan, len(commands))
	for i, command := range commands {
		plan, err := admit.Command(command, s.sequencer.LastTypes(workspace), model.NewNonce())
		if err != nil {
			return err
		}
		plans[i] = plan
	}
	err := s.sequencer.Do(ctx, workspace, sequencer.Job{
		Alone: true,
		Want: func(need *model.Need) {
			for _, plan := range plans {
				plan.Want(s.who, need)
			}
		},
		Decide: func(state *decide.State) error {
			if state.Workspace.CreatedAt != createdAt {
				return model.Refuse(NotFound, "Adopt the sketch again.", "the workspace was purged")
			}
			return s.submit(state, plans)
		},
	})
	if rollback, ok := errors.AsType[rollbackError](err); ok {
		return rollback.refusal
	}
	return err
}

// rollbackError wraps a refusal so that the sequencer rolls the transaction back. Given the refusal itself, the
// sequencer would commit the commands that came before it. For that reason it has no Unwrap method.
type rollbackError struct{ refusal error }

func (r rollbackError) Error() string { return r.refusal.Error() }

// submit applies the plans as external edits, which neither claims nor require_versions can refuse. The sequencer
// calls it again after loading more state; the plans' idempotency keys then keep those that were already applied
// from applying twice.
func (s *sketches) submit(state *decide.State, plans []*admit.Plan) error {
	for _, plan := range plans {
		_, err := state.SubmitWith(s.who, plan, decide.SubmitOptions{External: true})
		if errors.Is(err, decide.ErrNotLoaded) {
			return err
		}
		if err != nil {
			return rollbackError{err}
		}
	}
	return nil
}

// holdsClaim reports whether a commit grants or renews a claim without adding any event.
func holdsClaim(out *model.Writes) bool {
	for _, claim := range out.Claims {
		if claim.State == model.ClaimHeld && len(out.Events) == 0 {
			return true
		}
	}
	return false
}

// describeSketch adds the state of a workspace's Flowsint sketch to the status of the Neo4j follower.
func (e *Engine) describeSketch(ctx context.Context, workspace model.Workspace, into *Follower) {
	status, err := e.neo4j.SketchStatus(ctx, workspace)
	if err != nil {
		into.Error = neo4j.Explain(err)
	}
	into.ScannedAt, into.Skipped, into.TotalWithheld = status.ScannedAt, status.Skipped, status.TotalWithheld
	for _, node := range status.Withheld {
		into.Withheld = append(into.Withheld, Mismatch{node.ID, node.Reason})
	}
}

// checkSketch returns a refusal if a workspace may not be linked to the given sketch, or unlinked if sketch is "".
// others lists the existing workspaces, since a sketch can belong to only one.
func checkSketch(workspace model.Workspace, sketch string, others []model.Workspace) error {
	switch holder := slices.IndexFunc(others, func(w model.Workspace) bool { return w.Sketch == sketch }); {
	case sketch == workspace.Sketch:
		return nil
	case workspace.Seq > 0:
		return model.Invalid("layout",
			"Use a new workspace, and move the graph with export and import. "+
				"Purging a sketch's workspace leaves the sketch to Flowsint.",
			"cannot change once workspace %s has events", model.Quoted(workspace.Name))
	case sketch == "":
		return nil
	case !workspaceName.MatchString(sketch):
		return model.Invalid("sketch", "Use the id in the address of the sketch's page.",
			"%s is not a sketch's id", model.Quoted(sketch))
	case holder >= 0:
		return model.Invalid("sketch", "Use that workspace, or purge it first.",
			"%s is already workspace %s", model.Quoted(sketch), model.Quoted(others[holder].Name))
	}
	return nil
}

// adoptSketch links a workspace to a Flowsint sketch and records the sketch's nodes and edges in its journal.
func (s *Session) adoptSketch(
	ctx context.Context, mirror *neo4j.Mirror, workspace model.Workspace, options AdoptOptions,
) (*ImportReport, error) {
	sketch := cmp.Or(options.Sketch, workspace.Sketch)
	others, err := s.engine.store.Workspaces(ctx)
	if err != nil {
		return nil, err
	}
	if err := checkSketch(workspace, sketch, others); err != nil {
		return nil, err
	}
	// Count the sketch's contents before linking it, because from then on any server may start to import them.
	survey, err := mirror.PreviewAdoption(ctx, s.workspace, sketch)
	if err != nil {
		return nil, err
	}
	report := &ImportReport{DryRun: options.DryRun, TypesDefined: []string{}, Skipped: []Skipped{}}
	for _, note := range survey.Skipped {
		report.Skipped = append(report.Skipped, Skipped{ID: note.ID, Reason: note.Reason})
	}
	report.Counts.Nodes, report.Counts.Edges, report.Counts.Skipped = survey.Nodes, survey.Edges, len(survey.Skipped)
	if options.DryRun {
		return report, nil
	}
	if _, err := s.Configure(ctx, func(settings *Settings) { settings.Sketch = sketch }); err != nil {
		return nil, err
	}
	if report.CorrelationID, err = mirror.Scan(ctx, s.workspace); err != nil {
		return nil, fmt.Errorf("scan the sketch: %w", err)
	}
	if survey.First && survey.Nodes > 0 {
		report.CorrelationID = neo4j.AdoptionRun
	}
	return report, mirror.CatchUp(ctx, s.workspace)
}

// UnadoptedSketches returns the ids of the Flowsint sketches in Neo4j that are not linked to any workspace. Only
// an admin may call it.
func (s *Session) UnadoptedSketches(ctx context.Context) (ids []string, err error) {
	err = s.withNeo4j("list the sketches in Neo4j", func(mirror *neo4j.Mirror) error {
		workspaces, err := s.engine.store.Workspaces(ctx)
		if err != nil {
			return err
		}
		ids, err = mirror.SketchIDs(ctx)
		ids = slices.DeleteFunc(ids, func(id string) bool {
			return slices.ContainsFunc(workspaces, func(w model.Workspace) bool { return w.Sketch == id })
		})
		return err
	})
	return ids, err
}
