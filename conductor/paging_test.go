package conductor_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// smallReply is the contract's size of a default reply.
const smallReply = 10 << 10

type pageReader func(conductor.Page) (reply any, items []string, next string)

// pageThrough follows a list's cursors to its end, and checks each page's size.
func pageThrough(t *testing.T, limit int, read pageReader) (all []string) {
	t.Helper()
	for page := (conductor.Page{Limit: limit}); ; {
		reply, items, next := read(page)
		if limit == 0 {
			assert.Less(t, len(encoded(t, reply)), smallReply)
		} else {
			assert.LessOrEqual(t, len(items), limit)
		}
		if all = append(all, items...); next == "" {
			return all
		}
		require.NotEmpty(t, items)
		require.NotEqual(t, page.Cursor, next)
		page.Cursor = next
	}
}

func newestFirst(items []string) []string {
	items = slices.Clone(items)
	slices.Reverse(items)
	return items
}

func TestEveryListPagesCompletely(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const n = 45
		ann, bob, ctx := w.agent("ann", "editor"), w.agent("bob", "expansion"), t.Context()
		ann.domain("a.com")
		nodes, edges := numbered(n, "node%02d"), numbered(n, "edge%02d")
		batch := ann.do("batch_mutation", batchOf("create_node", numbered(n, `{"entity_type":"Individual","id":"node%02d","properties":{"pad":"%0[1]200d"}}`)...))
		ann.do("batch_mutation", batchOf("create_edge", numbered(n, `{"id":"edge%02d","source_id":"domain:a.com","target_id":"node%02[1]d","edge_type":"X"}`)...))
		ann.holdNode(bCom)
		var senders sync.WaitGroup
		for i := range n {
			senders.Go(func() {
				assert.NoError(t, errorOf(ann.try("update_node", bump(aCom))))
				assert.NoError(t, errorOf(ann.try("update_node", bump(bCom), fmt.Sprintf(`{"queue":true,"priority":%d}`, i%3-1))))
				assert.Error(t, errorOf(bob.try("update_node", bump(aCom))))
			})
		}
		senders.Wait()

		region := func(ids ...string) pageReader {
			return func(page conductor.Page) (any, []string, string) {
				reply, err := ann.ReadRegion(ctx, conductor.RegionRequest{NodeIDs: ids, Page: page})
				require.NoError(t, err)
				return reply, append(entityIDs(reply.Nodes), entityIDs(reply.Edges)...), reply.NextCursor
			}
		}
		node := func(include string) pageReader {
			return func(page conductor.Page) (any, []string, string) {
				reply := ann.nodeReply(`{"node_id":%q,"include":[%q],"limit":%d,"cursor":%q}`, aCom, include, page.Limit, page.Cursor)
				return reply, append(entityIDs(reply.Edges), each(reply.History, func(r conductor.Revision) string { return fmt.Sprint(r.Version - 1) })...), reply.NextCursor
			}
		}
		timeline := func(request conductor.TimelineRequest) pageReader {
			return func(page conductor.Page) (any, []string, string) {
				request.Page = page
				reply, err := ann.Timeline(ctx, request)
				require.NoError(t, err)
				if request.EventID != "" {
					return reply, reply.Events[0].TargetNodeIDs, reply.NextCursor
				}
				return reply, append(each(reply.Events, func(e conductor.Event) string { return fmt.Sprint(e.Seq - 1) }),
					each(reply.Runs, func(r conductor.Run) string { return fmt.Sprint(r.LastSeq - 1) })...), reply.NextCursor
			}
		}
		commands := func(list commandLister) pageReader {
			return func(page conductor.Page) (any, []string, string) {
				reply, err := list(ctx, page)
				require.NoError(t, err)
				assert.EqualValues(t, n, reply.Total)
				return reply, each(reply.Entries, func(c conductor.CommandInfo) string { return c.CommandID }), reply.NextCursor
			}
		}
		types := func(page conductor.Page) (any, []string, string) {
			reply, err := ann.DescribeTypes(ctx, conductor.TypesRequest{Page: page})
			require.NoError(t, err)
			return reply, each(reply.Types, func(info conductor.TypeInfo) string { return info.Name }), reply.NextCursor
		}

		graph, seqs := slices.Concat([]string{aCom}, nodes, edges), numbered(n+3, "%d")
		for name, list := range map[string]struct {
			read pageReader
			want []string
		}{
			"graph": {region(), graph}, "edges": {node("edges"), edges}, "history": {node("history"), newestFirst(seqs[:n+1])},
			"timeline": {timeline(conductor.TimelineRequest{}), newestFirst(seqs)},
			"forwards": {timeline(conductor.TimelineRequest{AfterSeq: new(int64)}), seqs},
			"runs":     {timeline(conductor.TimelineRequest{GroupBy: "run"}), newestFirst(seqs)},
			"event":    {timeline(conductor.TimelineRequest{EventID: batch.EventID}), nodes},
			"queue":    {commands(ann.Queue), wholeList(t, commands(ann.Queue), n)},
			"dlq":      {commands(ann.DeadLetters), wholeList(t, commands(ann.DeadLetters), n)},
			"types":    {types, wholeList(t, types, 40)},
		} {
			for _, limit := range []int{0, 23} {
				assert.Equal(t, list.want, pageThrough(t, limit, list.read), "%s with limit %d", name, limit)
			}
		}

		// Later pages stay at the first one's seq.
		doomed := nodes
		assert.ElementsMatch(t, graph, pageThrough(t, 0, func(page conductor.Page) (any, []string, string) {
			reply, items, next := region(aCom)(page)
			ann.do("delete_node", idOnly(doomed[len(doomed)-1]))
			doomed = doomed[:len(doomed)-1]
			return reply, items, next
		}))
	})
}

// wholeList reads a list of a known length in one page.
func wholeList(t *testing.T, read pageReader, length int) []string {
	t.Helper()
	_, items, _ := read(conductor.Page{Limit: 1000})
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(items))), length)
	return items
}

func TestALargeBatchRepliesBrieflyAndExportsFromOneMoment(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const n = 260 // past one page of an export
		ann := w.agent("ann", "editor")
		result := ann.do("batch_mutation", batchOf("create_node", numbered(n, `{"entity_type":"Individual","id":"node%03d"}`)...))
		assert.Equal(t, n, result.TotalChanges)
		assert.Less(t, len(encoded(t, result)), smallReply)
		assert.Contains(t, result.Notice, "read_timeline")
		edge := ann.link("node000", "node259")

		var ids []string
		seq, err := ann.Export(t.Context(), conductor.Moment{}, func(entity conductor.Entity) error {
			if ids = append(ids, entity.ID); len(ids) == 1 {
				ann.do("delete_node", idOnly("node259"))
				ann.do("create_node", `{"entity_type":"Individual","id":"zebra"}`)
			}
			return nil
		})
		require.NoError(t, err)
		assert.EqualValues(t, 2, seq)
		assert.Equal(t, append(numbered(n, "node%03d"), edge), ids)
	})
}
