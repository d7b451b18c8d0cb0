package redis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/test/testservers"
)

// redisServer is a server that belongs to one test, with a client.
type redisServer struct {
	*testservers.Server
	*redis.Client
	T *testing.T
}

func withRedis(plain *Env) (*Env, redisServer) {
	env, server := plain.WithRedis()
	options, err := redis.ParseURL(server.URL)
	require.NoError(env.T, err)
	client := redis.NewClient(options)
	env.T.Cleanup(func() { require.NoError(env.T, client.Close()) })
	return env, redisServer{server, client, env.T}
}

func awaitQueue(r redisServer, ids ...string) {
	r.T.Helper()
	PollUntil(r.T, fmt.Sprint("the queue ", ids), func() bool {
		mirrored, err := r.ZRange(r.T.Context(), "conductor:queue:default", 0, -1).Result()
		return err == nil && slices.Equal(ids, mirrored)
	})
}

// subscribe returns the messages that are published from now on.
func subscribe(r redisServer, workspace string) <-chan *redis.Message {
	subscription := r.Subscribe(r.T.Context(), "conductor:events:"+workspace)
	r.T.Cleanup(func() { _ = subscription.Close() }) // its server may be gone
	require.NoError(r.T, ErrorOf(subscription.Receive(r.T.Context())))
	return subscription.Channel()
}

func redisIsUp(a Agent) bool { return a.Overview().Followers[0].Error == "" }

func TestEveryEventIsPublished(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		env, server := withRedis(env)
		ann, messages := env.Agent("ann", "editor"), subscribe(server, "default")
		env.AgentIn("other", "ann", "editor").CreateDomain("z.com")
		edge := ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
		lease := ann.ClaimNode(DomainA)
		ann.Enqueue(Increment(DomainA), `{"correlation_id":"queued"}`)
		ann.Refused(conductor.NotFound, "update_node", Increment(DomainC))
		ann.Do("update_node", Increment(DomainB), `{"dry_run":true}`)
		ann.Release(lease)
		ann.Undo("queued")
		const fields = "[workspace_id,event_type,event_id,seq,agent_id,timestamp,correlation_id,total_changes]"
		var subjects []string
		for _, event := range ann.MustTimeline(`{"after_seq":0}`).Events {
			message := gjson.Parse(Receive(t, messages).Payload)
			assert.Equal(t, gjson.Get(ToJSON(t, event), fields).Raw, message.Get(fields).Raw)
			subjects = append(subjects, message.Get("node_id").Str+message.Get("edge_id").Str)
		}
		assert.Equal(t, []string{DomainA, DomainB, edge, DomainA, DomainA}, subjects)
	})
}

func TestRedisAloneWakesAnotherEngine(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		env, server := withRedis(env)
		ann, bob := env.Agent("ann", "admin"), env.PeerWithoutPolling().Agent("bob", "editor")
		ann.CreateDomain("a.com")
		// The watch is held throughout, because a workspace's first watcher causes a poll, and the test must have
		// none.
		heads, stop := bob.Watch()
		defer stop()
		awaitHead := func(wanted func(conductor.Head) bool) {
			for !wanted(Receive(t, heads)) {
			}
		}
		awaitHead(func(head conductor.Head) bool { return head.Seq == 1 })
		for range 2 {
			PollUntil(t, "both engines to listen", func() bool { return countListeners(server) == 2 && redisIsUp(ann) })
			seq := ann.Do("update_node", Increment(DomainA)).Seq
			awaitHead(func(head conductor.Head) bool { return head.Seq == seq })

			lease := ann.ClaimNode(DomainA)
			waiting := bob.JoinWaitQueue(t.Context(), `{"node_ids":["domain:a.com"]}`)
			ann.Release(lease)
			// A request in the wait queue wakes when Freed moves.
			awaitHead(func(head conductor.Head) bool { return head.Freed == seq*2-3 })
			granted := Receive(t, waiting)
			require.NoError(t, granted.Err)
			bob.Release(granted.Lease)
			server.Restart()
		}
	})
}

func countListeners(r redisServer) int {
	clients, _ := r.ClientList(r.T.Context()).Result() // none while it is down
	return strings.Count(clients, " psub=1 ")
}

func TestTheQueueIsMirroredInDispatchOrderAndRebuilt(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, plain *Env) {
		env, server := withRedis(plain)
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		lease := ann.ClaimNode(ann.CreateDomain("a.com"))
		for i := range 12 {
			[]Agent{ann, bob}[i%2].Enqueue(RecordOrder(DomainA, i), fmt.Sprintf(`{"priority":%d}`, i%3-1))
		}
		ids := ListedIDs(t, ann.Queue)
		require.Len(t, ids, 12)
		awaitQueue(server, ids...)
		require.NoError(t, server.FlushAll(t.Context()).Err())
		awaitQueue(server, ids...)
		server.Kill()
		require.NoError(t, ErrorOf(ann.CancelCommand(t.Context(), CommandID(ids[0]))))
		server.Restart()
		awaitQueue(server, ids[1:]...)

		// The store's rows decide the order, whatever the sorted set says. The set also follows the commits of a
		// process that has no Redis.
		require.NoError(t, server.ZIncrBy(t.Context(), "conductor:queue:default", 99, ids[1]).Err())
		require.NoError(t, server.Persist(t.Context(), "conductor:queue:default").Err())
		plain.Agent("ann", "editor").Release(lease)
		ann.AwaitState(ids[11], "applied")
		assert.Equal(t, "[5,8,11,1,4,7,10,0,3,6,9]", ann.Property(DomainA, "order"))
		PollUntil(t, "the keys to go", func() bool { return len(RedisKeys(t, server.Server, "*")) == 0 })
	})
}

func TestAShortLivedEngineLeavesRedisUpToDate(t *testing.T) {
	t.Parallel()
	env, server := withRedis(NewSQLiteEnv(t))
	require.NoError(t, env.Engine.Close())
	brief, messages := env.PassivePeer(), subscribe(server, "default")
	ann := brief.Agent("ann", "editor")
	ann.ClaimNode(ann.CreateDomain("a.com"))
	ids := []string{ann.Enqueue(Increment(DomainA)), ann.Enqueue(Increment(DomainA))}
	require.NoError(t, brief.Engine.Close())
	assert.Equal(t, ids, server.ZRange(t.Context(), "conductor:queue:default", 0, -1).Val())
	assert.Equal(t, DomainA, gjson.Get(Receive(t, messages).Payload, "node_id").Str)
}

func TestRateLimitsAreSharedAndFallBack(t *testing.T) {
	t.Parallel()
	env, server := withRedis(NewSQLiteEnv(t))
	other := env.Peer()
	// The rate allows one request, and the next after a quarter of an hour.
	allowed := func(agent string) []bool {
		return slicesx.Map([]*Env{env, other, env, other},
			func(peer *Env) bool { return peer.Engine.Throttle(t.Context(), agent, 0.001) == nil })
	}
	names := 0
	awaitShared := func() {
		PollUntil(t, "a shared limit", func() bool { // a Redis that is slow for a moment counts as down
			names++
			return slices.Equal([]bool{true, false, false, false}, allowed(fmt.Sprint("agent", names)))
		})
	}
	awaitShared()
	server.Kill()
	assert.Equal(t, []bool{true, true, false, false}, allowed("alone"))
	server.Restart()
	awaitShared()
	RequireStatus(t, conductor.RateLimited, env.Engine.Throttle(t.Context(), fmt.Sprint("agent", names), 0.001))
}

func TestWritesGoOnWithoutRedis(t *testing.T) {
	t.Parallel()
	env, server := withRedis(NewSQLiteEnv(t))
	server.Kill()
	late := env.Peer() // for this one it was never up
	ann, bob := env.Agent("ann", "admin"), late.Agent("bob", "editor")
	lease := ann.ClaimNode(ann.CreateDomain("a.com"))
	queued := bob.Enqueue(Increment(DomainA))
	ann.Release(lease)
	bob.AwaitState(queued, "applied")
	PollUntil(t, "the status to tell", func() bool { return !redisIsUp(ann) && !redisIsUp(bob) })
	assert.Contains(t, RequireStatus(t, conductor.Unavailable, ErrorOf(ann.Purge(t.Context()))).Message, "Redis")

	server.Restart()
	PollUntil(t, "it to be back", func() bool { return redisIsUp(bob) })
	messages := subscribe(server, "default")
	bob.CreateDomain("b.com")
	for gjson.Get(Receive(t, messages).Payload, "node_id").Str != DomainB {
	}
}
