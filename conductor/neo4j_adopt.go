package conductor

import (
	"context"
	"encoding/json"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/neo4j"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// unlabelledType is that of an adopted node with no label that can name a type.
const unlabelledType = "Node"

// AdoptOptions configure AdoptNeo4j.
type AdoptOptions struct {
	DryRun bool
	// Sketch, if set, names the Flowsint sketch to adopt, and gives the workspace that layout.
	Sketch string
	// Progress, if set, is called after each batch with the records done and their total.
	Progress func(done, total int)
}

// AdoptNeo4j takes over, in place and as one run, the nodes and edges in Neo4j that no workspace
// has, or those of the workspace's sketch. It is for an admin. Repeating it finishes an interrupted
// adoption under the same run.
func (s *Session) AdoptNeo4j(ctx context.Context, options AdoptOptions) (report *ImportReport, err error) {
	err = s.withNeo4j("adopt the graph in Neo4j", func(mirror *neo4j.Mirror) error {
		workspace, err := read(ctx, s, func(view *store.View) (model.Workspace, error) { return view.Workspace, nil })
		if err != nil {
			return err
		}
		if options.Sketch != "" || workspace.Sketch != "" {
			report, err = s.adoptSketch(ctx, mirror, workspace, options)
			return err
		}
		a := adoption{mirror: mirror, workspace: s.workspace}
		a.importer, err = s.Importer(ctx, ImportOptions{
			Source: "neo4j", Note: "adopted from Neo4j", DryRun: options.DryRun, Progress: options.Progress, BeforeWrite: a.mark,
		})
		if err != nil {
			return err
		}
		defer a.importer.Close()
		report, err = a.run(ctx, options.DryRun)
		return err
	})
	return report, err
}

type adoption struct {
	mirror    *neo4j.Mirror
	workspace string
	importer  *Importer
}

func (a adoption) run(ctx context.Context, dryRun bool) (*ImportReport, error) {
	if !dryRun {
		// Catching up takes the marks off what an interrupted adoption got into the journal.
		if err := a.mirror.CatchUp(ctx, a.workspace); err != nil {
			return nil, err
		}
		if err := a.mirror.ShieldEdges(ctx, a.workspace); err != nil {
			return nil, err
		}
	}
	if err := a.mirror.EachUnadopted(ctx, a.workspace, a.add); err != nil {
		return nil, err
	}
	// A repeat has only the records that are left, so the run must not be named after them.
	a.importer.content.Reset()
	report, err := a.importer.Finish(ctx)
	for i, skipped := range report.Skipped {
		report.Skipped[i] = Skipped{ID: "elementId " + skipped.File, Reason: skipped.Reason}
	}
	if err == nil && !dryRun {
		err = a.mirror.CatchUp(ctx, a.workspace)
	}
	return report, err
}

// add stages a record, with its element id in the place of a file.
func (a adoption) add(found neo4j.Found) error {
	record := ImportRecord{ID: found.ID, File: found.At, Foreign: true, EdgeType: found.EdgeType, SourceID: found.SourceID, TargetID: found.TargetID}
	origin := neo4j.Origin{Kinds: found.Kinds, Was: map[string]json.RawMessage{}}
	if own := found.Properties.Get(neo4j.OriginKey); own != "" {
		origin.Was[neo4j.OriginKey] = json.RawMessage(own)
	}
	switch {
	case found.EdgeType == "":
		entityType, err := a.typeFor(found.Labels)
		if err != nil {
			return err
		}
		record.EntityType = entityType.Name()
		noteNode(&origin, found, entityType)
	case found.SourceID == "" || found.TargetID == "":
		a.importer.Skip(Skipped{File: found.At, Reason: "one of its ends is in another workspace"})
		return nil
	case found.SourceID == found.TargetID:
		a.importer.Skip(Skipped{File: found.At, Reason: "it leads from a node to itself"})
		return nil
	}
	if text := jsonx.Encode(origin); text != "{}" {
		found.Properties.Set(neo4j.OriginKey, text)
	}
	record.Properties = json.RawMessage(found.Properties.String())
	return a.importer.Add(record)
}

// typeFor prefers a label that names a built-in type, and then the first that can name one.
func (a adoption) typeFor(labels []string) (*schemas.Type, error) {
	for _, label := range labels {
		if known, ok := a.importer.types.Lookup(label); ok && known.Builtin() {
			return known, nil
		}
	}
	for _, label := range labels {
		if entityType, err := a.importer.typeNamed(label); err == nil {
			return entityType, nil
		}
	}
	return a.importer.typeNamed(unlabelledType)
}

// noteNode keeps a node's labels unless its type is sure to give them back, and its key if that
// will be normalised.
func noteNode(origin *neo4j.Origin, node neo4j.Found, entityType *schemas.Type) {
	key := entityType.Key()
	if own := json.RawMessage(node.Properties.Get(key)); key != "" {
		if _, stored, err := entityType.Identify(own); err == nil && !jsonx.Equal(string(stored), string(own)) {
			origin.Was[key] = own
		}
	}
	plain := key == "" && len(origin.Kinds)+len(origin.Was) == 0 && slices.Equal(node.Labels, []string{entityType.Name()})
	if !plain || entityType.Check(json.RawMessage(node.Properties.String())) != nil {
		origin.Labels = new(append([]string{}, node.Labels...))
	}
}

func (a adoption) mark(ctx context.Context, placements []Placement) error {
	if len(placements) == 0 {
		return nil
	}
	ids := make(map[string]string, len(placements))
	for _, placement := range placements {
		ids[placement.File] = placement.ID
	}
	if err := a.mirror.Mark(ctx, a.workspace, placements[0].Kind, ids); err != nil {
		return model.Refuse(Unavailable, "Run the adoption again: it goes on where it stopped.", "cannot mark what is being adopted in Neo4j: %v", err)
	}
	return nil
}
