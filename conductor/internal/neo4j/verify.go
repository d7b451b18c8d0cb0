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
)

const (
	// checkedAtOnce is how many entities are compared while the follower waits.
	checkedAtOnce = 2000
	readNodes     = nodesByID + ` RETURN id, labels(n), properties(n)`
	readEdges     = edgesBetween + `, properties(r)`
)

// Verify catches the copy up, and reports each way in which it then differs from the store.
// Agents may write meanwhile: each part is compared with the graph at the cursor, under its lock.
func (m *Mirror) Verify(ctx context.Context, workspace string, report func(id, problem string)) error {
	if err := m.CatchUp(ctx, workspace); errors.Is(err, errForeign) {
		report(workspace, "in Neo4j, "+err.Error())
		return nil
	} else if err != nil {
		return err
	}
	if w, _, err := m.workspaceOf(ctx, workspace); err != nil {
		return err
	} else if w.Sketch != "" {
		return m.verifySketch(ctx, workspace, report)
	}
	for after, more := "", true; more; {
		err := m.whenSettled(ctx, workspace, func(ctx context.Context, t tx) error {
			var images []*model.Entity
			err := m.readSettled(ctx, t, func(view *store.View, graph store.Graph) (err error) {
				images, after, err = nextImages(ctx, view, graph, after)
				return err
			})
			if err != nil {
				return err
			}
			return t.compare(ctx, images, report)
		})
		if err != nil {
			return err
		}
		more = after != ""
	}
	return m.eachStray(ctx, workspace, func(_ context.Context, _ tx, strays []element) (bool, error) {
		for _, stray := range strays {
			report(stray.name(), stray.problem())
		}
		return true, nil
	})
}

var errUnsettled = errors.New("the copy is between two events")

// whenSettled is locked, but moves the copy on for as long as work finds it unsettled.
func (m *Mirror) whenSettled(ctx context.Context, workspace string, work func(context.Context, tx) error) error {
	for {
		err := m.locked(ctx, workspace, work)
		if !errors.Is(err, errUnsettled) && !errors.Is(err, errStale) {
			return err
		}
		if err := m.advance(ctx, workspace, cursor.settled); err != nil {
			return err
		}
	}
}

// readSettled calls read with the graph that the locked copy should equal.
func (m *Mirror) readSettled(ctx context.Context, t tx, read func(*store.View, store.Graph) error) error {
	at := t.cursor
	return m.readFor(ctx, t.workspace, at, func(view *store.View) error {
		if !at.settled() || at.seq < view.Workspace.CompactedSeq || view.Exists && at.createdAt == 0 {
			return errUnsettled
		}
		return read(view, view.At(at.seq))
	})
}

// nextImages returns the live entities among the next ids, and the last of those ids, or "" at the end.
func nextImages(ctx context.Context, view *store.View, graph store.Graph, after string) (images []*model.Entity, last string, err error) {
	ids, err := view.IDsAfter(ctx, after, checkedAtOnce)
	if err != nil || len(ids) == 0 {
		return nil, "", err
	}
	for ; len(ids) > 1; ids = ids[:len(ids)/2] {
		if size, err := graph.PropertyBytes(ctx, ids); err != nil {
			return nil, "", err
		} else if size <= pageBytes {
			break
		}
	}
	byID, err := graph.Entities(ctx, ids)
	for _, id := range ids {
		if byID[id].Live() {
			images = append(images, byID[id])
		}
	}
	return images, ids[len(ids)-1], err
}

// compare reports the images that the copy lacks or holds otherwise.
func (t tx) compare(ctx context.Context, images []*model.Entity, report func(id, problem string)) error {
	byID, places, nodes := map[string]*model.Entity{}, map[ends][]string{}, []any{}
	for _, image := range images {
		if byID[image.ID] = image; image.IsNode() {
			nodes = append(nodes, image.ID)
		} else {
			places[endsOf(image)] = append(places[endsOf(image)], image.ID)
		}
	}
	copies, changes := map[string]int{}, map[string][]string{}
	check := func(id any, shape string, same func(*model.Entity) bool, properties any) {
		image := byID[as[string](id)]
		if copies[image.ID]++; !same(image) {
			changes[image.ID] = append(changes[image.ID], shape)
		}
		changes[image.ID] = append(changes[image.ID], t.changedProperties(image, as[map[string]any](properties))...)
	}
	err := t.each(ctx, readNodes, params{"rows": nodes}, func(row []any) error {
		check(row[0], "its labels", func(node *model.Entity) bool { return slices.Equal(sortedTexts(row[1]), labelsOf(node)) }, row[2])
		return nil
	})
	if err == nil {
		err = t.eachEdge(ctx, readEdges, places, func(row []any) error {
			check(row[1], "its type", func(edge *model.Entity) bool { return row[2] == edge.Type }, row[5])
			return nil
		})
	}
	for i := 0; i < len(images) && err == nil; i++ {
		switch id, kind := images[i].ID, images[i].Kind; {
		case copies[id] == 0:
			report(id, fmt.Sprintf("the %s is missing in Neo4j", kind))
		case copies[id] > 1:
			report(id, fmt.Sprintf("the %s has extra copies in Neo4j: it is there %d times", kind, copies[id]))
		case len(changes[id]) > 0:
			report(id, fmt.Sprintf("the %s is changed in Neo4j: %s", kind, model.Excerpt(strings.Join(changes[id], ", "), 300)))
		}
	}
	return err
}

func (t tx) changedProperties(image *model.Entity, held params) []string {
	changed := differing(propertiesOf(t.workspace, image, false), held)
	if len(changed) > 0 && len(differing(propertiesOf(t.workspace, image, true), held)) == 0 {
		return []string{"its properties are all in " + moreKey + ", since a constraint or an index refused them"}
	}
	return changed
}

// differing quotes the names whose values or types are not the same in both.
func differing(wanted, held params) []string {
	names := differingKeys(wanted, held)
	for i, name := range names {
		names[i] = model.Quoted(name)
	}
	return names
}

func differingKeys(wanted, held params) (names []string) {
	both := maps.Clone(wanted)
	maps.Copy(both, held)
	for name := range both {
		wantedRaw, wantedKind := jsonOf(wanted[name])
		if heldRaw, heldKind := jsonOf(held[name]); heldRaw != wantedRaw || heldKind != wantedKind {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func sortedTexts(list any) (texts []string) {
	for _, value := range as[[]any](list) {
		texts = append(texts, as[string](value))
	}
	slices.Sort(texts)
	return texts
}
