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

// externalAgent is the author of what people do in Flowsint's own page.
const externalAgent = "system:external"

// sketches serves the follower of the workspaces that are Flowsint sketches.
type sketches struct {
	// sequencer is apart from the engine's, which is closed before the copy's last flush.
	sequencer *sequencer.Sequencer
	who       Identity
	// pages is nil without Redis.
	pages redis.Pages
}

func (e *Engine) openSketches(config Config) (*sketches, error) {
	editor, err := e.Role("editor")
	if err != nil {
		return nil, err
	}
	s := &sketches{sequencer: sequencer.New(e.store, e.log, e.committed), who: Identity{Agent: externalAgent, Role: editor}}
	e.neo4j.Sketches = neo4j.Sketches{Journal: s.journal, Changed: func(string) {}}
	if url := cmp.Or(config.FlowsintRedisURL, config.RedisURL); url != "" {
		if s.pages, err = redis.OpenPages(url, e.log); err != nil {
			return s, err
		}
		e.neo4j.Sketches.Changed = s.pages.Refresh
	}
	return s, nil
}

// close is safe on nil.
func (s *sketches) close() error {
	if s == nil {
		return nil
	}
	if s.sequencer.Close(); s.pages != nil {
		return s.pages.Close()
	}
	return nil
}

// journal records edits that have already happened, so neither a claim nor require_versions can refuse them.
func (s *sketches) journal(ctx context.Context, workspace string, createdAt model.Micros, commands []Command) (err error) {
	plans := make([]*admit.Plan, len(commands))
	for i, command := range commands {
		if plans[i], err = admit.Command(command, s.sequencer.LastTypes(workspace), model.NewNonce()); err != nil {
			return err
		}
	}
	err = s.sequencer.Do(ctx, workspace, sequencer.Job{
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
	if undone, ok := errors.AsType[rolledBack](err); ok {
		return undone.refusal
	}
	return err
}

// rolledBack hides a refusal from the sequencer, which would commit the commands before it.
type rolledBack struct{ refusal error }

func (r rolledBack) Error() string { return r.refusal.Error() }

// submit may be called again once more is loaded: the plans that it has applied are then duplicates.
func (s *sketches) submit(state *decide.State, plans []*admit.Plan) error {
	claims, required := state.Claims, state.Workspace.RequireVersions
	defer func() { state.Claims, state.Workspace.RequireVersions = claims, required }()
	state.Claims, state.Workspace.RequireVersions = nil, false
	for _, plan := range plans {
		if _, err := state.Submit(s.who, plan); errors.Is(err, decide.ErrNotLoaded) {
			return err
		} else if err != nil {
			return rolledBack{err}
		}
	}
	return nil
}

// holdsClaim reports a commit that takes or renews a claim, and writes nothing under it.
func holdsClaim(out *model.Writes) bool {
	for _, claim := range out.Claims {
		if claim.State == model.ClaimHeld && len(out.Events) == 0 {
			return true
		}
	}
	return false
}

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

// checkSketch tells whether a workspace may become that sketch, or for "" no sketch.
func checkSketch(workspace model.Workspace, sketch string, others []model.Workspace) error {
	switch holder := slices.IndexFunc(others, func(w model.Workspace) bool { return w.Sketch == sketch }); {
	case sketch == workspace.Sketch:
		return nil
	case workspace.Seq > 0:
		return model.Invalid("layout", "Use a new workspace, and move the graph with export and import. Purging a sketch's workspace leaves the sketch to Flowsint.",
			"cannot change once workspace %s has events", model.Quoted(workspace.Name))
	case sketch == "":
		return nil
	case !workspaceName.MatchString(sketch):
		return model.Invalid("sketch", "Use the id in the address of the sketch's page.", "%s is not a sketch's id", model.Quoted(sketch))
	case holder >= 0:
		return model.Invalid("sketch", "Use that workspace, or purge it first.", "%s is already workspace %s", model.Quoted(sketch), model.Quoted(others[holder].Name))
	}
	return nil
}

func (s *Session) adoptSketch(ctx context.Context, mirror *neo4j.Mirror, workspace model.Workspace, options AdoptOptions) (*ImportReport, error) {
	sketch := cmp.Or(options.Sketch, workspace.Sketch)
	others, err := s.engine.store.Workspaces(ctx)
	if err = cmp.Or(err, checkSketch(workspace, sketch, others)); err != nil {
		return nil, err
	}
	// The count comes first, since any server joins in once the layout is set.
	survey, err := mirror.SurveySketch(ctx, s.workspace, sketch)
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

// UnadoptedSketches lists the ids of the Flowsint sketches in Neo4j that no workspace is. It is for an admin.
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
