package neo4j

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Adoption marks an element with its id and version 0 before the journal hears of it. So any
// follower finds it and makes no duplicate, and a later adoption finds what an interrupted one left.

// owned, marked and free are conditions on a variable.
func owned(node string) string {
	return fmt.Sprintf("(%[1]s:_Entity AND %[1]s._workspace IS NOT NULL AND %[1]s._id IS NOT NULL)", node)
}

func marked(variable string) string {
	return fmt.Sprintf("coalesce(%[1]s._workspace = $workspace AND %[1]s._version = 0, false)", variable)
}

// free leaves out Flowsint's nodes, which a purge or a rebuild of the workspace would delete.
func free(node string) string {
	return fmt.Sprintf("(NOT %s AND NOT %[2]s:_Cursor AND NOT %[2]s:_Sketched AND (%[2]s.sketch_id IS NULL OR %[2]s.nodeType IS NULL))", owned(node), node)
}

var (
	nodeIsMarked = "(" + owned("n") + " AND " + marked("n") + ")"
	nodeIsOpen   = "(" + free("n") + " OR " + nodeIsMarked + ")"
	edgeIsOwned  = "coalesce(" + owned("a") + " AND " + owned("b") + " AND r._unadopted IS NULL AND r._id IS NOT NULL AND r._workspace = a._workspace, false)"
	edgeIsMarked = "(" + edgeIsOwned + " AND " + marked("r") + ")"
	edgeIsOpen   = "(NOT " + edgeIsOwned + " OR " + edgeIsMarked + ")"
	// An edge that has no end in reach is another workspace's business.
	openEdges = "MATCH (a)-[r]->(b) WHERE " + edgeIsOpen + " AND (" + inReach("a") + " OR " + inReach("b") + ")"
)

func inReach(node string) string {
	return fmt.Sprintf("(%s OR coalesce(%s._workspace = $workspace, false))", free(node), node)
}

// Found is a node or an edge in Neo4j that is not in the journal.
type Found struct {
	// At is its element id, and ID the id that it is to have.
	At, ID string
	Labels []string
	// EdgeType is set for an edge. An end is "" if it is in another workspace.
	EdgeType, SourceID, TargetID string
	Properties                   *jsonx.Object
	// Kinds names the type of each property whose type JSON lacks.
	Kinds map[string]string
}

// Origin is the value of OriginKey.
type Origin struct {
	Labels *[]string         `json:"labels,omitempty"`
	Kinds  map[string]string `json:"types,omitempty"`
	// Was holds the earlier values of properties that adoption had to change.
	Was map[string]json.RawMessage `json:"was,omitempty"`
}

// EachUnadopted streams the nodes, then the edges, that a workspace could take over.
func (m *Mirror) EachUnadopted(ctx context.Context, workspace string, visit func(Found) error) error {
	// Neo4j reuses element ids, so they alone would not do as ids.
	prefix := "adopted-" + model.NewNonce()[:8] + "-"
	idOf := func(letter string, at, has any) string {
		if id := as[string](has); id != "" {
			return id
		}
		return prefix + letter + as[string](at)[strings.LastIndexByte(as[string](at), ':')+1:]
	}
	endOf := func(row []any) string {
		if !as[bool](row[2]) {
			return ""
		}
		return idOf("n", row[0], row[1])
	}
	end := func(node string) string {
		return fmt.Sprintf("[elementId(%[1]s), CASE WHEN %[2]s THEN %[1]s._id END, %[3]s]", node, owned(node), inReach(node))
	}
	return m.within(ctx, bolt.AccessModeRead, 0, workspace, func(ctx context.Context, t tx) error {
		err := t.each(ctx, "MATCH (n) WHERE "+nodeIsOpen+" RETURN elementId(n), CASE WHEN "+nodeIsMarked+" THEN n._id END, properties(n), labels(n)", nil, func(row []any) error {
			node := found(row, idOf("n", row[0], row[1]))
			node.Labels = slices.DeleteFunc(sortedTexts(row[3]), func(label string) bool { return label == entityLabel })
			return visit(node)
		})
		if err != nil {
			return err
		}
		return t.each(ctx, openEdges+" RETURN elementId(r), CASE WHEN "+edgeIsMarked+" THEN r._id END, properties(r), type(r), "+end("a")+", "+end("b"), nil, func(row []any) error {
			delete(as[params](row[2]), unadoptedKey)
			edge := found(row, idOf("r", row[0], row[1]))
			edge.EdgeType, edge.SourceID, edge.TargetID = as[string](row[3]), endOf(as[[]any](row[4])), endOf(as[[]any](row[5]))
			return visit(edge)
		})
	})
}

// found reads a row of element id, id if it is marked, and properties.
func found(row []any, id string) Found {
	held := as[params](row[2])
	f := Found{At: as[string](row[0]), ID: id, Properties: jsonx.ParseObject(""), Kinds: map[string]string{}}
	for _, name := range slices.Sorted(maps.Keys(held)) {
		raw, kind := jsonOf(held[name])
		if f.Properties.Set(name, raw); kind != "" {
			f.Kinds[name] = kind
		}
	}
	if row[1] != nil {
		f.Properties = graphProperties(held)
	}
	return f
}

// ShieldEdges marks the edges that are to be adopted, so that no rebuild takes them for strays
// once their ends are the conductor's.
func (m *Mirror) ShieldEdges(ctx context.Context, workspace string) error {
	const shield = "UNWIND $rows AS at MATCH (a)-[r]->(b) WHERE elementId(r) = at AND "
	return m.inPages(ctx, workspace, openEdges+" AND r._unadopted IS NULL RETURN elementId(r)", pageRecords, func(page []any) error {
		return m.within(ctx, bolt.AccessModeWrite, txTimeout, workspace, func(ctx context.Context, t tx) error {
			if _, err := t.unwind(ctx, shield+"NOT "+edgeIsOwned+" SET r._unadopted = true", page); err != nil {
				return err
			}
			return t.Commit(ctx)
		})
	})
}

var errAdoptedMeanwhile = errors.New("a node or an edge was deleted or adopted by someone else meanwhile")

// Mark gives nodes or edges their ids, which are keyed by element id. Their own properties of
// reserved names move into moreKey, where the follower will put them too.
func (m *Mirror) Mark(ctx context.Context, workspace, kind string, ids map[string]string) error {
	match, variable, open, isMarked, label := "MATCH (n) WHERE elementId(n) = row.at", "n", nodeIsOpen, nodeIsMarked, ", n:_Entity"
	if kind == model.KindEdge {
		match, variable, open, isMarked, label = "MATCH (a)-[r]->(b) WHERE elementId(r) = row.at", "r", edgeIsOpen, edgeIsMarked, ""
	}
	match = "UNWIND $rows AS row " + match + " AND " + open
	return m.locked(ctx, workspace, func(ctx context.Context, t tx) error {
		var marks []any
		met := 0
		asked := params{"reserved": reservedKeys, "rows": rowsOf(slices.Collect(maps.Keys(ids)), func(at string) any { return params{"at": at} })}
		err := t.each(ctx, match+" RETURN row.at, "+isMarked+", [name IN $reserved | "+variable+"[name]]", asked, func(row []any) error {
			id, own := ids[as[string](row[0])], as[[]any](row[2])
			if !as[bool](row[1]) {
				marks = append(marks, params{"at": row[0], "mark": markOf(workspace, kind, id, own)})
			} else if own[slices.Index(reservedKeys, idKey)] != id {
				return errAdoptedMeanwhile
			}
			met++
			return nil
		})
		if err == nil && met < len(ids) {
			err = errAdoptedMeanwhile
		}
		if err == nil {
			_, err = t.unwind(ctx, match+" SET "+variable+" += row.mark"+label, marks)
		}
		if err != nil {
			return err
		}
		return t.commitAt(ctx, t.cursor)
	})
}

// markOf takes an element's own values of reservedKeys.
func markOf(workspace, kind, id string, own []any) params {
	mark, more := params{}, jsonx.ParseObject("")
	for i, name := range reservedKeys {
		if mark[name] = nil; own[i] != nil && (kind == model.KindNode || name != unadoptedKey) {
			raw, _ := jsonOf(own[i])
			more.Set(name, raw)
		}
	}
	if text := more.String(); text != "{}" {
		mark[moreKey] = text
	}
	mark[idKey], mark[workspaceKey], mark[versionKey] = id, workspace, 0
	return mark
}
