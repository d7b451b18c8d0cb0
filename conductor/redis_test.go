package conductor_test

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/test/testservers"
)

// ownRedis is a server of the test's own, with a client.
type ownRedis struct {
	*testservers.Server
	*redis.Client
	t *testing.T
}

// withRedis returns a peer that has a new Redis, as its own peers will.
func (w *world) withRedis() (*world, ownRedis) {
	server, with := testservers.OwnRedis(w.t), *w
	options, err := redis.ParseURL(server.URL)
	require.NoError(w.t, err)
	client := redis.NewClient(options)
	w.t.Cleanup(func() { require.NoError(w.t, client.Close()) })
	with.config.RedisURL, with.config.Logger = server.URL, slog.New(slog.DiscardHandler)
	return with.peer(), ownRedis{server, client, w.t}
}

func (r ownRedis) keys(pattern string) []string {
	keys, err := r.Keys(r.t.Context(), pattern).Result()
	require.NoError(r.t, err)
	return keys
}

func (r ownRedis) awaitQueue(ids ...string) {
	r.t.Helper()
	until(r.t, fmt.Sprint("the queue ", ids), func() bool {
		mirrored, err := r.ZRange(r.t.Context(), "conductor:queue:default", 0, -1).Result()
		return err == nil && slices.Equal(ids, mirrored)
	})
}

// events returns the messages that are published from now on.
func (r ownRedis) events(workspace string) <-chan *redis.Message {
	subscription := r.Subscribe(r.t.Context(), "conductor:events:"+workspace)
	r.t.Cleanup(func() { _ = subscription.Close() }) // its server may be gone
	require.NoError(r.t, errorOf(subscription.Receive(r.t.Context())))
	return subscription.Channel()
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(hangAfter):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

func (a agent) redisIsUp() bool { return a.overview().Followers[0].Error == "" }

func TestEveryEventIsPublished(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		w, redis := w.withRedis()
		ann, messages := w.agent("ann", "editor"), redis.events("default")
		w.agentIn("other", "ann", "editor").domain("z.com")
		edge := ann.link(ann.domain("a.com"), ann.domain("b.com"))
		lease := ann.holdNode(aCom)
		ann.enqueue(bump(aCom), `{"correlation_id":"queued"}`)
		ann.refused(conductor.NotFound, "update_node", bump(cCom))
		ann.do("update_node", bump(bCom), `{"dry_run":true}`)
		ann.letGo(lease)
		ann.undo("queued")
		const fields = "[workspace_id,event_type,event_id,seq,agent_id,timestamp,correlation_id,total_changes]"
		var subjects []string
		for _, event := range ann.timelinePage(`{"after_seq":0}`).Events {
			message := gjson.Parse(receive(t, messages).Payload)
			assert.Equal(t, gjson.Get(encoded(t, event), fields).Raw, message.Get(fields).Raw)
			subjects = append(subjects, message.Get("node_id").Str+message.Get("edge_id").Str)
		}
		assert.Equal(t, []string{aCom, bCom, edge, aCom, aCom}, subjects)
	})
}

func TestRedisAloneWakesAnotherEngine(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		w, redis := w.withRedis()
		deaf := *w
		deaf.config = conductor.WithoutPolling(w.config)
		ann, bob := w.agent("ann", "admin"), deaf.peer().agent("bob", "editor")
		ann.domain("a.com")
		heads, stop := bob.Watch() // held throughout, as only a workspace's first watcher brings a poll
		defer stop()
		awaitHead := func(wanted func(conductor.Head) bool) {
			for !wanted(receive(t, heads)) {
			}
		}
		awaitHead(func(head conductor.Head) bool { return head.Seq == 1 })
		for range 2 {
			until(t, "both engines to listen", func() bool { return redis.listeners() == 2 && ann.redisIsUp() })
			seq := ann.do("update_node", bump(aCom)).Seq
			awaitHead(func(head conductor.Head) bool { return head.Seq == seq })

			lease := ann.holdNode(aCom)
			waiting := bob.waitInLine(t.Context(), claimRegions["a"])
			ann.letGo(lease)
			awaitHead(func(head conductor.Head) bool { return head.Freed == seq*2-3 }) // the head that a waiter waits for
			granted := receive(t, waiting)
			require.NoError(t, granted.err)
			bob.letGo(granted.lease)
			redis.Restart()
		}
	})
}

func (r ownRedis) listeners() int {
	clients, _ := r.ClientList(r.t.Context()).Result() // none while it is down
	return strings.Count(clients, " psub=1 ")
}

func TestTheQueueIsMirroredInDispatchOrderAndRebuilt(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, plain *world) {
		w, redis := plain.withRedis()
		ann, bob := w.agent("ann", "editor"), w.peer().agent("bob", "editor")
		lease := ann.holdNode(ann.domain("a.com"))
		for i := range 12 {
			[]agent{ann, bob}[i%2].enqueue(trace(aCom, i), fmt.Sprintf(`{"priority":%d}`, i%3-1))
		}
		ids := listed(t, ann.Queue)
		require.Len(t, ids, 12)
		redis.awaitQueue(ids...)
		require.NoError(t, redis.FlushAll(t.Context()).Err())
		redis.awaitQueue(ids...)
		redis.Kill()
		require.NoError(t, errorOf(ann.CancelCommand(t.Context(), commandID(ids[0]))))
		redis.Restart()
		redis.awaitQueue(ids[1:]...)

		// The rows decide, whatever the set says, and the set follows a process that has no Redis.
		require.NoError(t, redis.ZIncrBy(t.Context(), "conductor:queue:default", 99, ids[1]).Err())
		require.NoError(t, redis.Persist(t.Context(), "conductor:queue:default").Err())
		plain.agent("ann", "editor").letGo(lease)
		ann.awaitState(ids[11], "applied")
		assert.Equal(t, "[5,8,11,1,4,7,10,0,3,6,9]", ann.property(aCom, "order"))
		until(t, "the keys to go", func() bool { return len(redis.keys("*")) == 0 })
	})
}

func TestAShortLivedEngineLeavesRedisUpToDate(t *testing.T) {
	t.Parallel()
	w, redis := newSQLiteWorld(t).withRedis()
	require.NoError(t, w.engine.Close())
	brief, messages := w.passivePeer(), redis.events("default")
	ann := brief.agent("ann", "editor")
	ann.holdNode(ann.domain("a.com"))
	ids := []string{ann.enqueue(bump(aCom)), ann.enqueue(bump(aCom))}
	require.NoError(t, brief.engine.Close())
	assert.Equal(t, ids, redis.ZRange(t.Context(), "conductor:queue:default", 0, -1).Val())
	assert.Equal(t, aCom, gjson.Get(receive(t, messages).Payload, "node_id").Str)
}

func TestRateLimitsAreSharedAndFallBack(t *testing.T) {
	t.Parallel()
	w, redis := newSQLiteWorld(t).withRedis()
	other := w.peer()
	// One request, and the next in a quarter of an hour.
	allowed := func(agent string) []bool {
		return each([]*world{w, other, w, other}, func(server *world) bool { return server.engine.Throttle(t.Context(), agent, 0.001) == nil })
	}
	names := 0
	awaitShared := func() {
		until(t, "a shared limit", func() bool { // a Redis that is slow for a moment counts as down
			names++
			return slices.Equal([]bool{true, false, false, false}, allowed(fmt.Sprint("agent", names)))
		})
	}
	awaitShared()
	redis.Kill()
	assert.Equal(t, []bool{true, true, false, false}, allowed("alone"))
	redis.Restart()
	awaitShared()
	requireStatus(t, conductor.RateLimited, w.engine.Throttle(t.Context(), fmt.Sprint("agent", names), 0.001))
}

func TestWritesGoOnWithoutRedis(t *testing.T) {
	t.Parallel()
	w, redis := newSQLiteWorld(t).withRedis()
	redis.Kill()
	late := w.peer() // for this one it was never up
	ann, bob := w.agent("ann", "admin"), late.agent("bob", "editor")
	lease := ann.holdNode(ann.domain("a.com"))
	queued := bob.enqueue(bump(aCom))
	ann.letGo(lease)
	bob.awaitState(queued, "applied")
	until(t, "the status to tell", func() bool { return !ann.redisIsUp() && !bob.redisIsUp() })
	assert.Contains(t, requireStatus(t, conductor.Unavailable, errorOf(ann.Purge(t.Context()))).Message, "Redis")

	redis.Restart()
	until(t, "it to be back", bob.redisIsUp)
	messages := redis.events("default")
	bob.domain("b.com")
	for gjson.Get(receive(t, messages).Payload, "node_id").Str != bCom {
	}
}
