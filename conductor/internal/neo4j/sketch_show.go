package neo4j

import (
	"maps"
	"slices"
	"time"

	"graphconductor/conductor/internal/flowsint"
	"graphconductor/conductor/internal/model"
)

// pythonTime is the form of the times that Flowsint writes.
const pythonTime = "2006-01-02T15:04:05.000000"

func stamp(t time.Time) string { return t.UTC().Format(pythonTime) + "+00:00" }

// place finds or makes a row for each of the graph's nodes that has none.
func (x *exchange) place() {
	for _, id := range slices.Sorted(maps.Keys(x.ids)) {
		if image := x.images[id]; image.IsNode() && x.byID[id] == nil {
			x.assign(x.rowFor(image), id)
		}
	}
}

func (x *exchange) rowFor(node *model.Entity) *row {
	// A rename that is undone gets its node back, with its place and look.
	for _, r := range x.rows {
		if len(r.Was) > 0 && r.id != "" && r.problem == nil && !x.images[r.id].IsNode() && slices.Contains(r.Was, node.ID) {
			return r
		}
	}
	// Flowsint would revive a deleted node of that label, and would make twins of two.
	if len(x.spares) > 0 {
		reading, _ := flowsint.Render(node.Type, node.Properties).Read()
		if r := x.spares[reading.ID]; r != nil && r.id == "" {
			r.Seen, r.Wrote = r.content.Digests(), r.content.Digests()
			return r
		}
	}
	r := newRow(params{})
	x.rows = append(x.rows, r)
	return r
}

// show works out what a row is to hold, now that its edits are in the graph. With refused, Neo4j
// has turned that down before.
func (x *exchange) show(r *row, refused bool) {
	image := x.images[r.id]
	switch {
	case r.problem != nil:
		return // an edit that the journal cannot take is still not overwritten
	case !image.IsNode():
		r.hide("")
		return
	}
	r.next[versionKey] = image.Version
	node := flowsint.Render(image.Type, image.Properties)
	parts := r.Wrote.Differences(node.Digests())
	if !r.live {
		parts = append(parts, r.editedParts()...) // what was left in a deleted node is not the graph's
	}
	next, content, err := r.with(node, parts)
	if err != nil {
		// What Flowsint holds may be at fault, where the graph has the normal form.
		all := slices.Concat(parts, r.content.Digests().Differences(node.Digests()))
		if normal, mended, still := r.with(node, all); still == nil || !r.keepsOwnAddress(content, parts) {
			parts, next, content, err = all, normal, mended, still
		} else {
			err = nil
		}
	}
	switch {
	case err != nil:
		r.hide(err.Error())
	case refused && len(parts) > 0:
		r.hide("a constraint or an index in Neo4j refuses its values")
	default:
		r.Seen.Take(content.Digests(), parts)
		r.next, r.Wrote, r.shown, r.withheld = next, node.Digests(), true, ""
		r.next[identityKey] = identityOf(next, content)
		delete(r.next, flowsint.DeletedKey)
		if r.next[flowsint.SketchKey] == nil {
			created := image.CreatedAt.Time()
			maps.Copy(r.next, params{
				flowsint.SketchKey: x.at.sketch, "id": "", "x": 100.0, "y": 100.0, "nodeShape": node.Shape(),
				"created_at": stamp(created), "nodeMetadata.created_at": created.Format(pythonTime),
			})
		}
	}
}

// keepsOwnAddress reports that all that is in doubt is a value which Flowsint wrote itself, and shows.
// A doubt is a reason not to give it a node, but none to delete one.
func (r *row) keepsOwnAddress(next flowsint.Node, replaced []string) bool {
	field := next.DoubtedField()
	return r.live && field != "" && !slices.Contains(replaced, field) && !slices.Contains(replaced, flowsint.TypePart)
}

// with returns the row's properties with some parts taken from a node, and why Flowsint could not read them.
func (r *row) with(node flowsint.Node, parts []string) (params, flowsint.Node, error) {
	next, replaced := maps.Clone(r.next), map[string]bool{}
	for _, part := range parts {
		replaced[part] = true
	}
	maps.DeleteFunc(next, func(key string, _ any) bool {
		field, isField := flowsint.FieldOf(key)
		return isField && replaced[field]
	})
	for _, part := range parts {
		switch part {
		case flowsint.TypePart:
			next[flowsint.TypeKey] = node.Type
		case flowsint.LabelKey:
			next[flowsint.LabelKey] = node.Label
		default:
			node.Flatten(part, func(key, raw string) {
				if value, fits := valueOf(raw, ""); fits && len(next) < mostProperties {
					next[key] = value
				}
			})
		}
	}
	content := contentOf(next)
	_, err := content.Check()
	return next, content, err
}

// hide takes a node out of sight as Flowsint deletes one, so that its place and look are kept. Its
// edges go out of sight with it. A reason marks a node that the graph still has.
func (r *row) hide(reason string) {
	if r.shown, r.withheld = false, reason; r.next[flowsint.DeletedKey] == nil {
		r.next[flowsint.DeletedKey] = stamp(time.Now())
	}
}

// relinking is one change to the edges from a node.
type relinking struct {
	source *row
	link
	// wanted tells whether the edge is to be live. The link has no element id if it is to be made.
	wanted bool
}

// relink works out how the edges from the rows are to change, and enters that in their ledgers.
func (x *exchange) relink() (changes []relinking) {
	wanted := map[string]map[string]link{}
	for _, edge := range x.edges {
		// A target that is not in Neo4j yet comes in the page that has this edge.
		if target := x.endOf(edge.TargetID); target != nil && x.ids[edge.SourceID] {
			if wanted[edge.SourceID] == nil {
				wanted[edge.SourceID] = map[string]link{}
			}
			wanted[edge.SourceID][linkKey(edge.Type, target)] = link{edgeType: edge.Type, target: target}
		}
	}
	for _, r := range x.rows {
		if r.id != "" {
			changes = append(changes, r.relink(wanted[r.id])...)
		}
	}
	return changes
}

// relink leaves alone the edges whose edits are not journalled yet.
func (r *row) relink(wanted map[string]link) (changes []relinking) {
	live, deleted := r.liveLinks(), map[string]link{}
	for _, l := range r.links {
		if _, stays := wanted[l.key()]; !l.live {
			deleted[l.key()] = l
		} else if !stays && r.Links[l.key()] {
			changes = append(changes, relinking{r, l, false})
		}
	}
	maps.DeleteFunc(r.Links, func(key string, _ bool) bool { return wanted[key].target == nil })
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		if l := wanted[key]; !live[key] && !r.Links[key] {
			l.at = deleted[key].at
			changes = append(changes, relinking{r, l, true})
		}
		r.Links[key] = true
	}
	return changes
}
