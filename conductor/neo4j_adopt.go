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

// unlabelledType is the entity type of an adopted node that has no label which is a valid type name.
const unlabelledType = "Node"

// AdoptOptions configures [Session.AdoptNeo4j].
type AdoptOptions struct {
	// DryRun reports what would be adopted and skipped, and writes nothing.
	DryRun bool
	// Sketch, if set, is the id of a Flowsint sketch to adopt. The workspace then uses Flowsint's layout in
	// Neo4j, and edits made in Flowsint are journalled from then on.
	Sketch string
	// Progress, if set, is called after each batch with the number of records done and the total. It is not
	// called for a sketch.
	Progress func(done, total int)
}

// AdoptNeo4j imports a graph that is already in Neo4j into the session's workspace, as one run. The nodes and
// edges stay where they are in Neo4j and become the workspace's copy. It takes all those that belong to no
// workspace, except Flowsint's. If options.Sketch is set or the workspace already is a sketch, it takes those
// of that sketch instead.
//
// It requires an admin. If it is interrupted, call it again to finish the same run.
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
			Source: "neo4j", Note: "adopted from Neo4j",
			DryRun: options.DryRun, Progress: options.Progress, BeforeWrite: a.assignIDs,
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

// adoption feeds the unadopted nodes and edges in Neo4j to an Importer. Each record carries its Neo4j element
// id in the File field.
type adoption struct {
	mirror    *neo4j.Mirror
	workspace string
	importer  *Importer
}

func (a adoption) run(ctx context.Context, dryRun bool) (*ImportReport, error) {
	if !dryRun {
		// An interrupted adoption may have journalled elements that still look pending in Neo4j. Catching up
		// completes those, so that they are not adopted twice.
		if err := a.mirror.CatchUp(ctx, a.workspace); err != nil {
			return nil, err
		}
		if err := a.mirror.ProtectEdges(ctx, a.workspace); err != nil {
			return nil, err
		}
	}
	if err := a.mirror.EachUnadopted(ctx, a.workspace, a.add); err != nil {
		return nil, err
	}
	// The importer names its run after a hash of the records. A resumed adoption sees only the remaining
	// records and must continue the same run, so they are left out of the hash.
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

// add passes one node or edge to the importer, or lists it as skipped.
func (a adoption) add(found neo4j.Unadopted) error {
	record := ImportRecord{
		ID: found.ID, File: found.ElementID, Foreign: true,
		EdgeType: found.EdgeType, SourceID: found.SourceID, TargetID: found.TargetID,
	}
	origin := neo4j.Origin{SpecialTypes: found.SpecialTypes, Originals: map[string]json.RawMessage{}}
	if existing := found.Properties.Get(neo4j.OriginKey); existing != "" {
		origin.Originals[neo4j.OriginKey] = json.RawMessage(existing)
	}
	switch {
	case found.EdgeType == "":
		entityType, err := a.typeFor(found.Labels)
		if err != nil {
			return err
		}
		record.EntityType = entityType.Name()
		recordNodeOrigin(&origin, found, entityType)
	case found.SourceID == "" || found.TargetID == "":
		a.importer.Skip(Skipped{File: found.ElementID, Reason: "one of its ends is in another workspace"})
		return nil
	case found.SourceID == found.TargetID:
		a.importer.Skip(Skipped{File: found.ElementID, Reason: "it leads from a node to itself"})
		return nil
	}
	if text := jsonx.Encode(origin); text != "{}" {
		found.Properties.Set(neo4j.OriginKey, text)
	}
	record.Properties = json.RawMessage(found.Properties.String())
	return a.importer.Add(record)
}

// typeFor chooses a node's entity type: a label that names a built-in type, or else the first label that is a
// valid type name, or else unlabelledType.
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

// recordNodeOrigin saves in origin what the import could change about a node. That is its key, if the key
// will be normalised, and its labels, unless its entity type is certain to reproduce them.
func recordNodeOrigin(origin *neo4j.Origin, node neo4j.Unadopted, entityType *schemas.Type) {
	key := entityType.Key()
	if key != "" {
		original := json.RawMessage(node.Properties.Get(key))
		_, normalised, err := entityType.Identify(original)
		if err == nil && !jsonx.Equal(string(normalised), string(original)) {
			origin.Originals[key] = original
		}
	}
	plain := key == "" && len(origin.SpecialTypes)+len(origin.Originals) == 0 &&
		slices.Equal(node.Labels, []string{entityType.Name()})
	if !plain || entityType.Check(json.RawMessage(node.Properties.String())) != nil {
		origin.Labels = new(append([]string{}, node.Labels...))
	}
}

// assignIDs writes a batch's ids to Neo4j. The importer calls it just before it commits the batch.
func (a adoption) assignIDs(ctx context.Context, placements []Placement) error {
	if len(placements) == 0 {
		return nil
	}
	ids := make(map[string]string, len(placements))
	for _, placement := range placements {
		ids[placement.File] = placement.ID
	}
	if err := a.mirror.AssignIDs(ctx, a.workspace, placements[0].Kind, ids); err != nil {
		return model.Refuse(Unavailable, "Run the adoption again: it goes on where it stopped.",
			"cannot mark what is being adopted in Neo4j: %v", err)
	}
	return nil
}
