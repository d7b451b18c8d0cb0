package store

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const (
	// imageColumns are all the columns of an entity except its properties, which can be large.
	imageColumns = "id, kind, type, source_id, target_id, natural_key, version, deleted, " +
		"created_seq, updated_seq, created_at, updated_at, merge_floor, stamps"
	entityColumns = imageColumns + ", properties"
)

var (
	entityTable = upsert("graph_entities", "workspace, id", "workspace, "+entityColumns)
	// patchTable is entityTable for entities whose indexed columns have not changed. It does not assign those columns,
	// because SQLite rewrites an index entry whenever one is assigned.
	patchTable = &backend.Table{
		Name: entityTable.Name, Columns: entityTable.Columns,
		OnConflict: upsert("", "workspace, id",
			"workspace, id, version, updated_seq, updated_at, merge_floor, stamps, properties").OnConflict,
	}
	// selectEntities and selectImages read from a table with the alias e. selectImages gives "" for the properties.
	selectEntities = "SELECT " + qualified("e", entityColumns)
	selectImages   = "SELECT " + qualified("e", imageColumns) + ", ''"

	entitiesByID  = selectEntities + entitiesNow
	entitiesByKey = selectEntities + " FROM TEXTS($2) CROSS JOIN graph_entities e " +
		"WHERE e.workspace = $1 AND e.natural_key = l.value AND e.natural_key <> ''"
	// entitiesNow selects as e the current image of each id in $2.
	entitiesNow = " FROM TEXTS($2) CROSS JOIN graph_entities e WHERE e.workspace = $1 AND e.id = l.value"
	// entitiesAt selects as e the last image of each id in $2 at or before seq $3.
	entitiesAt = " FROM TEXTS($2) CROSS JOIN graph_history e WHERE e.workspace = $1 AND e.id = l.value AND e.seq = " +
		"(SELECT max(seq) FROM graph_history WHERE workspace = $1 AND id = l.value AND seq <= $3)"
)

// liveEdges returns a query for the live edges whose end column, source_id or target_id, holds one of the ids in $2.
func liveEdges(selection, end string) string {
	return selection + " FROM TEXTS($2) CROSS JOIN graph_entities e " +
		"WHERE e.workspace = $1 AND e." + end + " = l.value AND e.kind = 'edge' AND e.deleted = 0"
}

func appendEntity(row []any, e *model.Entity) []any {
	return append(row, e.ID, e.Kind, e.Type, e.SourceID, e.TargetID, e.Key, e.Version, bit(e.Deleted),
		e.CreatedSeq, e.UpdatedSeq, int64(e.CreatedAt), int64(e.UpdatedAt),
		e.MergeFloor, encodeStamps(e.Stamps), e.Properties)
}

// scanEntityAfter scans a row that has the leading columns before the entity's.
func scanEntityAfter(row backend.Row, leading ...any) (*model.Entity, error) {
	e := &model.Entity{}
	var deleted int64
	var stamps string
	err := row.Scan(append(leading, &e.ID, &e.Kind, &e.Type, &e.SourceID, &e.TargetID, &e.Key, &e.Version, &deleted,
		&e.CreatedSeq, &e.UpdatedSeq, (*int64)(&e.CreatedAt), (*int64)(&e.UpdatedAt),
		&e.MergeFloor, &stamps, &e.Properties)...)
	e.Deleted, e.Stamps = deleted != 0, decodeStamps(stamps)
	return e, err
}

func scanEntity(row backend.Row) (*model.Entity, error) { return scanEntityAfter(row) }

// encodeStamps returns the stored form of stamps: {"property":[version,seq]}, or "" if there are none.
func encodeStamps(stamps map[string]model.Stamp) string {
	if len(stamps) == 0 {
		return ""
	}
	members := make([]string, 0, len(stamps))
	for _, name := range slices.Sorted(maps.Keys(stamps)) {
		version, seq := strconv.FormatInt(stamps[name].Version, 10), strconv.FormatInt(stamps[name].Seq, 10)
		members = append(members, jsonx.Quote(name)+":["+version+","+seq+"]")
	}
	return "{" + strings.Join(members, ",") + "}"
}

func decodeStamps(text string) map[string]model.Stamp {
	if text == "" {
		return nil
	}
	stamps := map[string]model.Stamp{}
	for name, pair := range jsonx.Members(text) {
		stamps[name] = model.Stamp{Version: gjson.Get(pair, "0").Int(), Seq: gjson.Get(pair, "1").Int()}
	}
	return stamps
}

// Graph reads the workspace's graph as it was after one event.
type Graph struct {
	view *View
	Seq  int64
}

// At returns the graph at a seq, which must not be past the head.
func (v *View) At(seq int64) Graph { return Graph{v, seq} }

func (g Graph) past() bool { return g.Seq < g.view.Workspace.Seq }

// Entities maps each id to its image, which may be a tombstone. It leaves out ids that had never been used.
func (g Graph) Entities(ctx context.Context, ids []string) (map[string]*model.Entity, error) {
	sql, args := entitiesByID, []any{jsonx.List(ids)}
	if g.past() {
		sql, args = selectEntities+entitiesAt, append(args, g.Seq)
	}
	found, err := list(ctx, g.view, scanEntity, sql, args...)
	return indexByID(found), err
}

func indexByID(entities []*model.Entity) map[string]*model.Entity {
	byID := make(map[string]*model.Entity, len(entities))
	for _, entity := range entities {
		byID[entity.ID] = entity
	}
	return byID
}

// WithKey returns the nodes that have the natural key but an id that the caller chose. At most one of them is live, and
// the others have been merged away.
func (g Graph) WithKey(ctx context.Context, key string) ([]*model.Entity, error) {
	if !g.past() {
		return list(ctx, g.view, scanEntity, entitiesByKey, jsonx.List([]string{key}))
	}
	ids, err := list(ctx, g.view, scanOne[string],
		"SELECT DISTINCT id FROM graph_history "+
			"WHERE workspace = $1 AND natural_key = $2 AND natural_key <> '' AND seq <= $3", key, g.Seq)
	if err != nil {
		return nil, err
	}
	candidates, err := list(ctx, g.view, scanEntity, selectEntities+entitiesAt, jsonx.List(ids), g.Seq)
	return slices.DeleteFunc(candidates, func(e *model.Entity) bool { return e.Key != key }), err
}

// Links returns the edges that touch any of the nodes, without properties and ordered by id.
func (g Graph) Links(ctx context.Context, nodeIDs []string) ([]*model.Entity, error) {
	sql := liveEdges(selectImages, "source_id") + " UNION ALL " + liveEdges(selectImages, "target_id")
	return g.links(ctx, nodeIDs, sql, func(source, target bool) bool { return source || target })
}

// Up to maxPairwiseNodes nodes, looking up each pair of them is faster than reading all their edges.
const maxPairwiseNodes = 40

// LinksAmong is like Links, but returns only the edges that have both ends among the nodes.
func (g Graph) LinksAmong(ctx context.Context, nodeIDs []string) ([]*model.Entity, error) {
	sql := liveEdges(selectImages, "source_id")
	if len(nodeIDs) <= maxPairwiseNodes {
		sql += " AND e.target_id IN (SELECT l.value FROM TEXTS($2))"
	}
	return g.links(ctx, nodeIDs, sql, func(source, target bool) bool { return source && target })
}

// links runs a query for current edges and rewinds them to the graph's seq. It keeps each edge that wanted accepts,
// given whether its source and its target are among the nodes.
func (g Graph) links(
	ctx context.Context, nodeIDs []string, sql string, wanted func(source, target bool) bool,
) ([]*model.Entity, error) {
	edges, err := list(ctx, g.view, scanEntity, sql, jsonx.List(nodeIDs))
	if err != nil {
		return nil, err
	}
	if g.past() {
		if edges, err = g.rewindLinks(ctx, nodeIDs, edges); err != nil {
			return nil, err
		}
	}
	asked := make(map[string]bool, len(nodeIDs))
	for _, id := range nodeIDs {
		asked[id] = true
	}
	edges = slices.DeleteFunc(edges, func(e *model.Entity) bool {
		return !e.IsEdge() || !wanted(asked[e.SourceID], asked[e.TargetID])
	})
	slices.SortFunc(edges, func(a, b *model.Entity) int { return strings.Compare(a.ID, b.ID) })
	return slices.CompactFunc(edges, func(a, b *model.Entity) bool { return a.ID == b.ID }), nil
}

// rewindLinks returns the images, at the graph's seq, of the current edges and of those that have been removed from the
// nodes since. The caller must drop the ones that were not edges of the nodes at that seq.
func (g Graph) rewindLinks(ctx context.Context, nodeIDs []string, current []*model.Entity) ([]*model.Entity, error) {
	unlinked := func(end string) string {
		return "SELECT h.id FROM TEXTS($2) CROSS JOIN graph_history h " +
			"WHERE h.workspace = $1 AND h." + end + " = l.value AND h." + end + " <> '' AND h.seq > $3"
	}
	sql := unlinked("unlinked_source") + " UNION " + unlinked("unlinked_target")
	ids, err := list(ctx, g.view, scanOne[string], sql, jsonx.List(nodeIDs), g.Seq)
	if err != nil {
		return nil, err
	}
	for _, edge := range current {
		ids = append(ids, edge.ID)
	}
	return list(ctx, g.view, scanEntity, selectImages+entitiesAt, jsonx.List(ids), g.Seq)
}

// Scan pages through the live entities of one kind, in byte order of id. It examines up to limit ids greater than
// after, so it may return fewer entities than that. last is the value of after for the next page, or "" at the end.
func (g Graph) Scan(
	ctx context.Context, kind, after string, limit int,
) (found []*model.Entity, last string, err error) {
	// Every id that has changed since the graph's seq is a candidate, since it may have been of either kind then.
	ids, err := list(ctx, g.view, scanOne[string], "SELECT id FROM graph_entities WHERE workspace = $1 AND id > $2 "+
		"AND (kind = $3 AND deleted = 0 OR updated_seq > $4) ORDER BY id LIMIT $5", after, kind, g.Seq, int64(limit))
	if err != nil {
		return nil, "", err
	}
	byID, err := g.Entities(ctx, ids)
	if err != nil {
		return nil, "", err
	}
	for _, id := range ids {
		if entity := byID[id]; entity.Live() && entity.Kind == kind {
			found = append(found, entity)
		}
	}
	if len(ids) == limit {
		last = ids[limit-1]
	}
	return found, last, nil
}

// NodeIDs returns up to limit ids of live nodes that start with prefix. It examines only the first 5,000 ids from the
// prefix on, so that its cost is bounded however many of them are edges or tombstones.
func (v *View) NodeIDs(ctx context.Context, prefix string, limit int) ([]string, error) {
	ids, err := list(ctx, v, scanOne[string], "SELECT id FROM (SELECT id, kind, deleted FROM graph_entities "+
		"WHERE workspace = $1 AND id >= $2 ORDER BY id LIMIT 5000) AS stretch "+
		"WHERE kind = 'node' AND deleted = 0 LIMIT $3", prefix, int64(limit))
	return slices.DeleteFunc(ids, func(id string) bool { return !strings.HasPrefix(id, prefix) }), err
}
