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

// Redis is a server of the test's own, with a client.
type Redis struct {
	*testservers.Server
	*redis.Client
	t *testing.T
}

// WithRedis returns a peer that has a new Redis, as its own peers will.
func (env *Env) WithRedis() (*Env, Redis) {
	server, with := testservers.OwnRedis(env.T), *env
	options, err := redis.ParseURL(server.URL)
	require.NoError(env.T, err)
	client := redis.NewClient(options)
	env.T.Cleanup(func() { require.NoError(env.T, client.Close()) })
	with.Config.RedisURL, with.Config.Logger = server.URL, slog.New(slog.DiscardHandler)
	return with.Peer(), Redis{server, client, env.T}
}

func (r Redis) MatchingKeys(pattern string) []string {
	keys, err := r.Keys(r.t.Context(), pattern).Result()
	require.NoError(r.t, err)
	return keys
}

func (r Redis) awaitQueue(ids ...string) {
	r.t.Helper()
	PollUntil(r.t, fmt.Sprint("the queue ", ids), func() bool {
		mirrored, err := r.ZRange(r.t.Context(), "conductor:queue:default", 0, -1).Result()
		return err == nil && slices.Equal(ids, mirrored)
	})
}

// subscribe returns the messages that are published from now on.
func (r Redis) subscribe(workspace string) <-chan *redis.Message {
	subscription := r.Subscribe(r.t.Context(), "conductor:events:"+workspace)
	r.t.Cleanup(func() { _ = subscription.Close() }) // its server may be gone
	require.NoError(r.t, ErrorOf(subscription.Receive(r.t.Context())))
	return subscription.Channel()
}

func Receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(HangTimeout):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

func (a Agent) redisIsUp() bool { return a.Overview().Followers[0].Error == "" }

func TestEveryEventIsPublished(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		env, redis := env.WithRedis()
		ann, messages := env.Agent("ann", "editor"), redis.subscribe("default")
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
		env, redis := env.WithRedis()
		deaf := *env
		deaf.Config = conductor.WithoutPolling(env.Config)
		ann, bob := env.Agent("ann", "admin"), deaf.Peer().Agent("bob", "editor")
		ann.CreateDomain("a.com")
		heads, stop := bob.Watch() // held throughout, as only a workspace's first watcher brings a poll
		defer stop()
		awaitHead := func(wanted func(conductor.Head) bool) {
			for !wanted(Receive(t, heads)) {
			}
		}
		awaitHead(func(head conductor.Head) bool { return head.Seq == 1 })
		for range 2 {
			PollUntil(t, "both engines to listen", func() bool { return redis.countListeners() == 2 && ann.redisIsUp() })
			seq := ann.Do("update_node", Increment(DomainA)).Seq
			awaitHead(func(head conductor.Head) bool { return head.Seq == seq })

			lease := ann.ClaimNode(DomainA)
			waiting := bob.JoinWaitQueue(t.Context(), claimRegions["a"])
			ann.Release(lease)
			awaitHead(func(head conductor.Head) bool { return head.Freed == seq*2-3 }) // the head that a waiter waits for
			granted := Receive(t, waiting)
			require.NoError(t, granted.Err)
			bob.Release(granted.Lease)
			redis.Restart()
		}
	})
}

func (r Redis) countListeners() int {
	clients, _ := r.ClientList(r.t.Context()).Result() // none while it is down
	return strings.Count(clients, " psub=1 ")
}

func TestTheQueueIsMirroredInDispatchOrderAndRebuilt(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, plain *Env) {
		env, redis := plain.WithRedis()
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		lease := ann.ClaimNode(ann.CreateDomain("a.com"))
		for i := range 12 {
			[]Agent{ann, bob}[i%2].Enqueue(RecordOrder(DomainA, i), fmt.Sprintf(`{"priority":%d}`, i%3-1))
		}
		ids := ListedIDs(t, ann.Queue)
		require.Len(t, ids, 12)
		redis.awaitQueue(ids...)
		require.NoError(t, redis.FlushAll(t.Context()).Err())
		redis.awaitQueue(ids...)
		redis.Kill()
		require.NoError(t, ErrorOf(ann.CancelCommand(t.Context(), CommandID(ids[0]))))
		redis.Restart()
		redis.awaitQueue(ids[1:]...)

		// The rows decide, whatever the set says, and the set follows a process that has no Redis.
		require.NoError(t, redis.ZIncrBy(t.Context(), "conductor:queue:default", 99, ids[1]).Err())
		require.NoError(t, redis.Persist(t.Context(), "conductor:queue:default").Err())
		plain.Agent("ann", "editor").Release(lease)
		ann.AwaitState(ids[11], "applied")
		assert.Equal(t, "[5,8,11,1,4,7,10,0,3,6,9]", ann.Property(DomainA, "order"))
		PollUntil(t, "the keys to go", func() bool { return len(redis.MatchingKeys("*")) == 0 })
	})
}

func TestAShortLivedEngineLeavesRedisUpToDate(t *testing.T) {
	t.Parallel()
	env, redis := NewSQLiteEnv(t).WithRedis()
	require.NoError(t, env.Engine.Close())
	brief, messages := env.PassivePeer(), redis.subscribe("default")
	ann := brief.Agent("ann", "editor")
	ann.ClaimNode(ann.CreateDomain("a.com"))
	ids := []string{ann.Enqueue(Increment(DomainA)), ann.Enqueue(Increment(DomainA))}
	require.NoError(t, brief.Engine.Close())
	assert.Equal(t, ids, redis.ZRange(t.Context(), "conductor:queue:default", 0, -1).Val())
	assert.Equal(t, DomainA, gjson.Get(Receive(t, messages).Payload, "node_id").Str)
}

func TestRateLimitsAreSharedAndFallBack(t *testing.T) {
	t.Parallel()
	env, redis := NewSQLiteEnv(t).WithRedis()
	other := env.Peer()
	// One request, and the next in a quarter of an hour.
	allowed := func(agent string) []bool {
		return each([]*Env{env, other, env, other}, func(server *Env) bool { return server.Engine.Throttle(t.Context(), agent, 0.001) == nil })
	}
	names := 0
	awaitShared := func() {
		PollUntil(t, "a shared limit", func() bool { // a Redis that is slow for a moment counts as down
			names++
			return slices.Equal([]bool{true, false, false, false}, allowed(fmt.Sprint("agent", names)))
		})
	}
	awaitShared()
	redis.Kill()
	assert.Equal(t, []bool{true, true, false, false}, allowed("alone"))
	redis.Restart()
	awaitShared()
	RequireStatus(t, conductor.RateLimited, env.Engine.Throttle(t.Context(), fmt.Sprint("agent", names), 0.001))
}

func TestWritesGoOnWithoutRedis(t *testing.T) {
	t.Parallel()
	env, redis := NewSQLiteEnv(t).WithRedis()
	redis.Kill()
	late := env.Peer() // for this one it was never up
	ann, bob := env.Agent("ann", "admin"), late.Agent("bob", "editor")
	lease := ann.ClaimNode(ann.CreateDomain("a.com"))
	queued := bob.Enqueue(Increment(DomainA))
	ann.Release(lease)
	bob.AwaitState(queued, "applied")
	PollUntil(t, "the status to tell", func() bool { return !ann.redisIsUp() && !bob.redisIsUp() })
	assert.Contains(t, RequireStatus(t, conductor.Unavailable, ErrorOf(ann.Purge(t.Context()))).Message, "Redis")

	redis.Restart()
	PollUntil(t, "it to be back", bob.redisIsUp)
	messages := redis.subscribe("default")
	bob.CreateDomain("b.com")
	for gjson.Get(Receive(t, messages).Payload, "node_id").Str != DomainB {
	}
}
