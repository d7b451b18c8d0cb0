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

// Adoption gives each node and edge its id and version 0 in Neo4j before committing it to the journal. Such
// an element is called pending. The follower then finds it by its id instead of creating a duplicate, and an
// adoption that is run again finds what an interrupted one left behind.
//
// The functions and variables below are Cypher conditions on a node n or an edge (a)-[r]->(b).

// isOwned matches a node that belongs to some workspace.
func isOwned(node string) string {
	return fmt.Sprintf("(%[1]s:_Entity AND %[1]s._workspace IS NOT NULL AND %[1]s._id IS NOT NULL)", node)
}

// isPending matches a node or an edge that has version 0 in this workspace.
func isPending(variable string) string {
	return fmt.Sprintf("coalesce(%[1]s._workspace = $workspace AND %[1]s._version = 0, false)", variable)
}

// isUnowned matches a node that belongs to no workspace. It excludes Flowsint's nodes, because a purge or a
// rebuild of the workspace would delete them once they were adopted.
func isUnowned(node string) string {
	return fmt.Sprintf("(NOT %s AND NOT %[2]s:_Cursor AND NOT %[2]s:_Sketched "+
		"AND (%[2]s.sketch_id IS NULL OR %[2]s.nodeType IS NULL))", isOwned(node), node)
}

// isUsableEnd matches a node that is in this workspace or can be adopted into it.
func isUsableEnd(node string) string {
	return fmt.Sprintf("(%s OR coalesce(%s._workspace = $workspace, false))", isUnowned(node), node)
}

var (
	nodeIsPending   = "(" + isOwned("n") + " AND " + isPending("n") + ")"
	nodeIsAdoptable = "(" + isUnowned("n") + " OR " + nodeIsPending + ")"
	edgeIsOwned     = "coalesce(" + isOwned("a") + " AND " + isOwned("b") +
		" AND r._unadopted IS NULL AND r._id IS NOT NULL AND r._workspace = a._workspace, false)"
	edgeIsPending   = "(" + edgeIsOwned + " AND " + isPending("r") + ")"
	edgeIsAdoptable = "(NOT " + edgeIsOwned + " OR " + edgeIsPending + ")"
	// An edge with no usable end lies wholly outside this workspace, so it is not even listed as skipped.
	matchAdoptableEdges = "MATCH (a)-[r]->(b) WHERE " + edgeIsAdoptable +
		" AND (" + isUsableEnd("a") + " OR " + isUsableEnd("b") + ")"
)

// Unadopted is a node or an edge in Neo4j that is not in the journal.
type Unadopted struct {
	// ElementID is Neo4j's id for it, and ID is the id that it will have in the graph.
	ElementID, ID string
	Labels        []string
	// EdgeType is set for an edge. SourceID or TargetID is "" if that end is in another workspace.
	EdgeType, SourceID, TargetID string
	Properties                   *jsonx.Object
	// SpecialTypes names the Neo4j type of each property whose type JSON lacks.
	SpecialTypes map[string]string
}

// Origin records what an adopted entity would otherwise lose in the graph. It is stored under OriginKey.
type Origin struct {
	Labels       *[]string         `json:"labels,omitempty"`
	SpecialTypes map[string]string `json:"types,omitempty"`
	// Originals holds the earlier values of the properties that adoption had to change.
	Originals map[string]json.RawMessage `json:"was,omitempty"`
}

// EachUnadopted calls visit for each node, and then each edge, that the workspace could adopt.
func (m *Mirror) EachUnadopted(ctx context.Context, workspace string, visit func(Unadopted) error) error {
	// Neo4j reuses element ids, so a new id also needs a random part.
	prefix := "adopted-" + model.NewNonce()[:8] + "-"
	idFor := func(letter string, elementID, existingID any) string {
		if id := as[string](existingID); id != "" {
			return id
		}
		text := as[string](elementID)
		return prefix + letter + text[strings.LastIndexByte(text, ':')+1:]
	}
	selectEnd := func(node string) string {
		return fmt.Sprintf("[elementId(%[1]s), CASE WHEN %[2]s THEN %[1]s._id END, %[3]s]",
			node, isOwned(node), isUsableEnd(node))
	}
	endID := func(selected any) string {
		end := as[[]any](selected)
		if usable := as[bool](end[2]); !usable {
			return ""
		}
		return idFor("n", end[0], end[1])
	}
	nodeQuery := "MATCH (n) WHERE " + nodeIsAdoptable +
		" RETURN elementId(n), CASE WHEN " + nodeIsPending + " THEN n._id END, properties(n), labels(n)"
	edgeQuery := matchAdoptableEdges +
		" RETURN elementId(r), CASE WHEN " + edgeIsPending + " THEN r._id END, properties(r), type(r), " +
		selectEnd("a") + ", " + selectEnd("b")
	return m.withTx(ctx, bolt.AccessModeRead, 0, workspace, func(ctx context.Context, t tx) error {
		err := t.eachRow(ctx, nodeQuery, nil, func(row []any) error {
			node := parseUnadopted(row, idFor("n", row[0], row[1]))
			node.Labels = slices.DeleteFunc(sortedStrings(row[3]), func(label string) bool {
				return label == entityLabel
			})
			return visit(node)
		})
		if err != nil {
			return err
		}
		return t.eachRow(ctx, edgeQuery, nil, func(row []any) error {
			delete(as[params](row[2]), unadoptedKey)
			edge := parseUnadopted(row, idFor("r", row[0], row[1]))
			edge.EdgeType, edge.SourceID, edge.TargetID = as[string](row[3]), endID(row[4]), endID(row[5])
			return visit(edge)
		})
	})
}

// parseUnadopted reads a row that starts with the element id, the id if the element is pending, and the properties.
func parseUnadopted(row []any, id string) Unadopted {
	stored := as[params](row[2])
	u := Unadopted{
		ElementID: as[string](row[0]), ID: id, Properties: jsonx.ParseObject(""), SpecialTypes: map[string]string{},
	}
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		raw, specialType := toJSON(stored[name])
		u.Properties.Set(name, raw)
		if specialType != "" {
			u.SpecialTypes[name] = specialType
		}
	}
	if pending := row[1] != nil; pending {
		u.Properties = graphProperties(stored)
	}
	return u
}

// ProtectEdges sets unadoptedKey on the edges that are about to be adopted. Without it, a rebuild would
// delete them as extras once their ends belong to the workspace.
func (m *Mirror) ProtectEdges(ctx context.Context, workspace string) error {
	list := matchAdoptableEdges + " AND r._unadopted IS NULL RETURN elementId(r)"
	protect := "UNWIND $rows AS at MATCH (a)-[r]->(b) WHERE elementId(r) = at AND " +
		"NOT " + edgeIsOwned + " SET r._unadopted = true"
	return m.eachBatch(ctx, workspace, list, maxPageRecords, func(batch []any) error {
		return m.withTx(ctx, bolt.AccessModeWrite, txTimeout, workspace, func(ctx context.Context, t tx) error {
			if _, err := t.unwind(ctx, protect, batch); err != nil {
				return err
			}
			return t.Commit(ctx)
		})
	})
}

var errConcurrentChange = errors.New("a node or an edge was deleted or adopted by someone else meanwhile")

// AssignIDs makes nodes or edges pending. ids maps each element id to the id that the element is to have in
// the graph, and kind says whether they are nodes or edges.
func (m *Mirror) AssignIDs(ctx context.Context, workspace, kind string, ids map[string]string) error {
	match := "UNWIND $rows AS row MATCH (n) WHERE elementId(n) = row.at AND " + nodeIsAdoptable
	variable, pending, addLabel := "n", nodeIsPending, ", n:_Entity"
	if kind == model.KindEdge {
		match = "UNWIND $rows AS row MATCH (a)-[r]->(b) WHERE elementId(r) = row.at AND " + edgeIsAdoptable
		variable, pending, addLabel = "r", edgeIsPending, ""
	}
	read := match + " RETURN row.at, " + pending + ", [name IN $reserved | " + variable + "[name]]"
	write := match + " SET " + variable + " += row.mark" + addLabel
	rows := make([]any, 0, len(ids))
	for elementID := range ids {
		rows = append(rows, params{"at": elementID})
	}
	return m.withCursorLock(ctx, workspace, func(ctx context.Context, t tx) error {
		var updates []any
		found := 0
		err := t.eachRow(ctx, read, params{"reserved": reservedKeys, "rows": rows}, func(row []any) error {
			id, alreadyPending, reserved := ids[as[string](row[0])], as[bool](row[1]), as[[]any](row[2])
			if !alreadyPending {
				properties := pendingProperties(workspace, kind, id, reserved)
				updates = append(updates, params{"at": row[0], "mark": properties})
			} else if reserved[slices.Index(reservedKeys, idKey)] != id {
				return errConcurrentChange
			}
			found++
			return nil
		})
		if err != nil {
			return err
		}
		if found < len(ids) {
			return errConcurrentChange
		}
		if _, err := t.unwind(ctx, write, updates); err != nil {
			return err
		}
		return t.commitWithCursor(ctx, t.cursor)
	})
}

// pendingProperties returns the properties that make an element pending; a nil value removes a property.
// reserved holds the element's existing values for reservedKeys. They move into moreKey, which is also where
// the follower will put them.
func pendingProperties(workspace, kind, id string, reserved []any) params {
	properties, more := params{}, jsonx.ParseObject("")
	for i, name := range reservedKeys {
		properties[name] = nil
		// On an edge, unadoptedKey comes from ProtectEdges and is not the user's data.
		if reserved[i] != nil && (kind == model.KindNode || name != unadoptedKey) {
			raw, _ := toJSON(reserved[i])
			more.Set(name, raw)
		}
	}
	if text := more.String(); text != "{}" {
		properties[moreKey] = text
	}
	properties[idKey], properties[workspaceKey], properties[versionKey] = id, workspace, 0
	return properties
}
