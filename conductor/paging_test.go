package conductor_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

func TestEveryListPagesCompletely(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const n = 45
		ann, bob, ctx := env.Agent("ann", "editor"), env.Agent("bob", "expansion"), t.Context()
		ann.CreateDomain("a.com")
		nodes, edges := Numbered(n, "node%02d"), Numbered(n, "edge%02d")
		batch := ann.Do("batch_mutation", BatchOf("create_node",
			Numbered(n, `{"entity_type":"Individual","id":"node%02d","properties":{"pad":"%0[1]200d"}}`)...))
		ann.Do("batch_mutation", BatchOf("create_edge",
			Numbered(n, `{"id":"edge%02d","source_id":"domain:a.com","target_id":"node%02[1]d","edge_type":"X"}`)...))
		ann.ClaimNode(DomainB)
		var senders sync.WaitGroup
		for i := range n {
			senders.Go(func() {
				assert.NoError(t, ErrorOf(ann.Try("update_node", Increment(DomainA))))
				assert.NoError(t, ErrorOf(ann.Try("update_node", Increment(DomainB),
					fmt.Sprintf(`{"queue":true,"priority":%d}`, i%3-1))))
				assert.Error(t, ErrorOf(bob.Try("update_node", Increment(DomainA))))
			})
		}
		senders.Wait()

		region := func(ids ...string) PageReader {
			return func(page conductor.Page) (any, []string, string) {
				reply, err := ann.ReadRegion(ctx, conductor.RegionRequest{NodeIDs: ids, Page: page})
				require.NoError(t, err)
				return reply, append(EntityIDs(reply.Nodes), EntityIDs(reply.Edges)...), reply.NextCursor
			}
		}
		node := func(include string) PageReader {
			return func(page conductor.Page) (any, []string, string) {
				reply := ann.MustReadNode(`{"node_id":%q,"include":[%q],"limit":%d,"cursor":%q}`, DomainA, include,
					page.Limit, page.Cursor)
				versions := slicesx.Map(reply.History, func(r conductor.Revision) string {
					return fmt.Sprint(r.Version - 1)
				})
				return reply, append(EntityIDs(reply.Edges), versions...), reply.NextCursor
			}
		}
		timeline := func(request conductor.TimelineRequest) PageReader {
			return func(page conductor.Page) (any, []string, string) {
				request.Page = page
				reply, err := ann.Timeline(ctx, request)
				require.NoError(t, err)
				if request.EventID != "" {
					return reply, reply.Events[0].TargetNodeIDs, reply.NextCursor
				}
				events := slicesx.Map(reply.Events, func(e conductor.Event) string { return fmt.Sprint(e.Seq - 1) })
				runs := slicesx.Map(reply.Runs, func(r conductor.Run) string { return fmt.Sprint(r.LastSeq - 1) })
				return reply, append(events, runs...), reply.NextCursor
			}
		}
		commands := func(list CommandLister) PageReader {
			return func(page conductor.Page) (any, []string, string) {
				reply, err := list(ctx, page)
				require.NoError(t, err)
				assert.EqualValues(t, n, reply.Total)
				items := slicesx.Map(reply.Entries, func(c conductor.CommandInfo) string { return c.CommandID })
				return reply, items, reply.NextCursor
			}
		}
		types := func(page conductor.Page) (any, []string, string) {
			reply, err := ann.DescribeTypes(ctx, conductor.TypesRequest{Page: page})
			require.NoError(t, err)
			items := slicesx.Map(reply.Types, func(info conductor.TypeInfo) string { return info.Name })
			return reply, items, reply.NextCursor
		}

		graph, seqs := slices.Concat([]string{DomainA}, nodes, edges), Numbered(n+3, "%d")
		for name, list := range map[string]struct {
			read PageReader
			want []string
		}{
			"graph":    {region(), graph},
			"edges":    {node("edges"), edges},
			"history":  {node("history"), Reversed(seqs[:n+1])},
			"timeline": {timeline(conductor.TimelineRequest{}), Reversed(seqs)},
			"forwards": {timeline(conductor.TimelineRequest{AfterSeq: new(int64)}), seqs},
			"runs":     {timeline(conductor.TimelineRequest{GroupBy: "run"}), Reversed(seqs)},
			"event":    {timeline(conductor.TimelineRequest{EventID: batch.EventID}), nodes},
			"queue":    {commands(ann.Queue), wholeList(t, commands(ann.Queue), n)},
			"dlq":      {commands(ann.DeadLetters), wholeList(t, commands(ann.DeadLetters), n)},
			"types":    {types, wholeList(t, types, 40)},
		} {
			for _, limit := range []int{0, 23} {
				assert.Equal(t, list.want, ReadAllPages(t, limit, list.read), "%s with limit %d", name, limit)
			}
		}

		// Later pages stay at the first one's seq.
		toDelete := nodes
		assert.ElementsMatch(t, graph, ReadAllPages(t, 0, func(page conductor.Page) (any, []string, string) {
			reply, items, next := region(DomainA)(page)
			ann.Do("delete_node", IDOnly(toDelete[len(toDelete)-1]))
			toDelete = toDelete[:len(toDelete)-1]
			return reply, items, next
		}))
	})
}

// wholeList reads a list of a known length in one page.
func wholeList(t *testing.T, read PageReader, length int) []string {
	t.Helper()
	_, items, _ := read(conductor.Page{Limit: 1000})
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(items))), length)
	return items
}

func TestALargeBatchRepliesBrieflyAndExportsFromOneMoment(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const n = 260 // past one page of an export
		ann := env.Agent("ann", "editor")
		result := ann.Do("batch_mutation",
			BatchOf("create_node", Numbered(n, `{"entity_type":"Individual","id":"node%03d"}`)...))
		assert.Equal(t, n, result.TotalChanges)
		assert.Less(t, len(ToJSON(t, result)), MaxReplySize)
		assert.Contains(t, result.Notice, "read_timeline")
		edge := ann.Link("node000", "node259")

		var ids []string
		seq, err := ann.Export(t.Context(), conductor.Moment{}, func(entity conductor.Entity) error {
			ids = append(ids, entity.ID)
			if len(ids) == 1 {
				ann.Do("delete_node", IDOnly("node259"))
				ann.Do("create_node", `{"entity_type":"Individual","id":"zebra"}`)
			}
			return nil
		})
		require.NoError(t, err)
		assert.EqualValues(t, 2, seq)
		assert.Equal(t, append(Numbered(n, "node%03d"), edge), ids)
	})
}
