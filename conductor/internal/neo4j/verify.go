package neo4j

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

const (
	// verifyBatchSize is how many entities are compared under one lock, during which the follower waits.
	verifyBatchSize = 2000
	readNodes       = nodesByID + ` RETURN id, labels(n), properties(n)`
	readEdges       = edgesBetween + `, properties(r)`
)

// Verify catches the copy up, and then calls report for each difference between it and the store. Agents may
// write meanwhile, because each batch is compared with the graph as of the cursor, under the cursor's lock.
func (m *Mirror) Verify(ctx context.Context, workspace string, report func(id, problem string)) error {
	err := m.CatchUp(ctx, workspace)
	if errors.Is(err, errForeignCopy) {
		report(workspace, "in Neo4j, "+err.Error())
		return nil
	}
	if err != nil {
		return err
	}
	w, _, err := m.readWorkspace(ctx, workspace)
	if err != nil {
		return err
	}
	if w.Sketch != "" {
		return m.verifySketch(ctx, workspace, report)
	}
	if err := m.verifyEntities(ctx, workspace, report); err != nil {
		return err
	}
	return m.eachExtra(ctx, workspace, func(_ context.Context, _ tx, extras []element) (bool, error) {
		for _, extra := range extras {
			report(extra.name(), extra.problem())
		}
		return true, nil
	})
}

// verifyEntities reports each of the store's entities that is missing or different in the copy.
func (m *Mirror) verifyEntities(ctx context.Context, workspace string, report func(id, problem string)) error {
	after := ""
	for {
		err := m.withExactCopy(ctx, workspace, func(ctx context.Context, t tx) error {
			var images []*model.Entity
			err := m.readGraphAtCursor(ctx, t, func(view *store.View, graph store.Graph) (err error) {
				images, after, err = nextImages(ctx, view, graph, after)
				return err
			})
			if err != nil {
				return err
			}
			return t.compare(ctx, images, report)
		})
		if err != nil || after == "" {
			return err
		}
	}
}

// errInexactCopy means that the copy cannot be compared with the graph at any one seq until it has advanced.
var errInexactCopy = errors.New("the copy is between two events")

// withExactCopy is like withCursorLock, but if work finds the copy inexact or stale, it advances the copy and
// runs work again.
func (m *Mirror) withExactCopy(ctx context.Context, workspace string, work func(context.Context, tx) error) error {
	for {
		err := m.withCursorLock(ctx, workspace, work)
		if !errors.Is(err, errInexactCopy) && !errors.Is(err, errStaleCopy) {
			return err
		}
		if err := m.advance(ctx, workspace, cursor.isExact); err != nil {
			return err
		}
	}
}

// readGraphAtCursor calls read with the graph that the locked copy should equal, or returns errInexactCopy.
func (m *Mirror) readGraphAtCursor(ctx context.Context, t tx, read func(*store.View, store.Graph) error) error {
	c := t.cursor
	return m.readStoreFor(ctx, t.workspace, c, func(view *store.View) error {
		if !c.isExact() || c.seq < view.Workspace.CompactedSeq || view.Exists && c.createdAt == 0 {
			return errInexactCopy
		}
		return read(view, view.At(c.seq))
	})
}

// nextImages reads the next batch of ids after the given one. It returns the live entities among them, and
// the last id of the batch, which is "" when no ids are left.
func nextImages(
	ctx context.Context, view *store.View, graph store.Graph, after string,
) (images []*model.Entity, last string, err error) {
	ids, err := view.IDsAfter(ctx, after, verifyBatchSize)
	if err != nil || len(ids) == 0 {
		return nil, "", err
	}
	for len(ids) > 1 {
		size, err := graph.PropertyBytes(ctx, ids)
		if err != nil {
			return nil, "", err
		}
		if size <= maxPageBytes {
			break
		}
		ids = ids[:len(ids)/2]
	}
	byID, err := graph.Entities(ctx, ids)
	for _, id := range ids {
		if byID[id].Live() {
			images = append(images, byID[id])
		}
	}
	return images, ids[len(ids)-1], err
}

// compare reports each of the entities that is missing, duplicated or different in the copy.
func (t tx) compare(ctx context.Context, images []*model.Entity, report func(id, problem string)) error {
	byID, edgeIDs, nodeIDs := map[string]*model.Entity{}, map[edgeEnds][]string{}, []any{}
	for _, image := range images {
		byID[image.ID] = image
		if image.IsNode() {
			nodeIDs = append(nodeIDs, image.ID)
		} else {
			edgeIDs[endsOf(image)] = append(edgeIDs[endsOf(image)], image.ID)
		}
	}
	copies, changes := map[string]int{}, map[string][]string{}
	recordCopy := func(image *model.Entity, properties any) {
		copies[image.ID]++
		changes[image.ID] = append(changes[image.ID], t.changedProperties(image, as[params](properties))...)
	}
	err := t.eachRow(ctx, readNodes, params{"rows": nodeIDs}, func(row []any) error {
		node := byID[as[string](row[0])]
		if !slices.Equal(sortedStrings(row[1]), labelsOf(node)) {
			changes[node.ID] = append(changes[node.ID], "its labels")
		}
		recordCopy(node, row[2])
		return nil
	})
	if err != nil {
		return err
	}
	err = t.eachEdgeBetween(ctx, readEdges, edgeIDs, func(row []any) error {
		edge := byID[as[string](row[1])]
		if row[2] != edge.Type {
			changes[edge.ID] = append(changes[edge.ID], "its type")
		}
		recordCopy(edge, row[5])
		return nil
	})
	if err != nil {
		return err
	}
	for _, image := range images {
		switch id, kind := image.ID, image.Kind; {
		case copies[id] == 0:
			report(id, fmt.Sprintf("the %s is missing in Neo4j", kind))
		case copies[id] > 1:
			report(id, fmt.Sprintf("the %s has extra copies in Neo4j: it is there %d times", kind, copies[id]))
		case len(changes[id]) > 0:
			summary := model.Excerpt(strings.Join(changes[id], ", "), 300)
			report(id, fmt.Sprintf("the %s is changed in Neo4j: %s", kind, summary))
		}
	}
	return nil
}

// changedProperties describes, for a report, how the stored properties differ from those the entity should have.
func (t tx) changedProperties(image *model.Entity, stored params) []string {
	changed := differingKeys(propertiesOf(t.workspace, image, false), stored)
	if len(changed) > 0 && len(differingKeys(propertiesOf(t.workspace, image, true), stored)) == 0 {
		return []string{"its properties are all in " + moreKey + ", since a constraint or an index refused them"}
	}
	return slicesx.Map(changed, model.Quoted)
}

// differingKeys returns, sorted, the names of the properties whose values or types differ between the two maps.
func differingKeys(wanted, stored params) (names []string) {
	both := maps.Clone(wanted)
	maps.Copy(both, stored)
	for name := range both {
		wantedRaw, wantedType := toJSON(wanted[name])
		storedRaw, storedType := toJSON(stored[name])
		if storedRaw != wantedRaw || storedType != wantedType {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func sortedStrings(list any) (texts []string) {
	for _, value := range as[[]any](list) {
		texts = append(texts, as[string](value))
	}
	slices.Sort(texts)
	return texts
}
