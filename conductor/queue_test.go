package conductor_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func TestTheQueueRunsByPriorityThenArrivalAndHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Peer().Agent("bob", "editor")
		ann.CreateDomain("a.com", "b.com", "c.com")
		onA, onB := ann.ClaimNode(DomainA), ann.ClaimNode(DomainB)
		both := bob.Do("batch_mutation", BatchOf("update_node", RecordOrder(DomainA, "both"), Increment(DomainB)),
			`{"queue":true,"priority":9}`).CommandID
		const key = `{"idempotency_key":"k","correlation_id":"run"}`
		low := bob.Enqueue(RecordOrder(DomainA, "low"), `{"priority":-1}`)
		first := bob.Enqueue(RecordOrder(DomainA, "first"), key)
		second := ann.Enqueue(RecordOrder(DomainA, "second"))
		high := bob.Enqueue(RecordOrder(DomainA, "high"), `{"priority":1}`)
		assert.Equal(t, []string{both, high, first, second, low}, ListedIDs(t, ann.Queue))
		assert.Equal(t, 300*time.Second, bob.CommandInfo(low).ExpiresAt.Sub(bob.CommandInfo(low).QueuedAt))
		repeat := bob.Do("update_node", RecordOrder(DomainA, "first"), key)
		assert.Equal(t, []any{conductor.Duplicate, first, "queued"},
			[]any{repeat.Status, repeat.CommandID, repeat.State})
		assert.Equal(t, conductor.Success, bob.Do("update_node", Increment(DomainC), `{"queue":true}`).Status)

		ann.Release(onA)
		bob.Do("update_node", RecordOrder(DomainA, "direct"))
		ann.Release(onB)
		assert.Equal(t, `["high","first","second","low","direct","both"]`, ann.Property(DomainA, "order"))
		assert.Zero(t, ann.Overview().QueueDepth)

		repeat = bob.Do("update_node", RecordOrder(DomainA, "first"), key)
		assert.Equal(t, []any{conductor.Duplicate, "applied", bob.CommandInfo(first).EventID},
			[]any{repeat.Status, repeat.State, repeat.EventID})
		event := bob.EventOf(repeat)
		assert.Equal(t, []string{first, "bob", "run"}, []string{event.CommandID, event.AgentID, event.CorrelationID})
	})
}

func TestAQueuedCommandCanBeGivenAnotherPriority(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		ann.CreateDomain("a.com")
		lease := ann.ClaimNode(DomainA)
		first, second := bob.Enqueue(RecordOrder(DomainA, "first")), bob.Enqueue(RecordOrder(DomainA, "second"))
		raise := conductor.PriorityRequest{CommandID: second, Priority: 5}
		RequireStatus(t, conductor.PermissionDenied, ErrorOf(ann.Reprioritise(t.Context(), raise)))
		require.NoError(t, ErrorOf(bob.Reprioritise(t.Context(), raise)))
		assert.Equal(t, []string{second, first}, ListedIDs(t, ann.Queue))
		ann.Release(lease)
		assert.Equal(t, `["second","first"]`, ann.Property(DomainA, "order"))
		late, err := bob.Reprioritise(t.Context(), raise)
		require.NoError(t, err)
		assert.Equal(t, "applied", late.State)
	})
}

func TestTheQueueSurvivesARestart(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		lease := ann.ClaimNode(DomainA)
		// The holder of the claim has yet to create the node that this updates.
		id := ann.Enqueue(Increment(DomainA))
		ann.Do("create_node", NewDomain("a.com"), WithClaim(lease))
		require.NoError(t, env.Engine.Close())
		ann.Refused(conductor.Unavailable, "update_node", Increment(DomainA))
		RequireStatus(t, conductor.Unavailable, ErrorOf(ann.Status(t.Context())))

		ann = env.Peer().Agent("ann", "editor")
		ann.Refused(conductor.RegionBusy, "update_node", Increment(DomainA))
		env.Advance(121 * time.Second)
		ann.AwaitState(id, "applied")
		assert.Equal(t, "1", ann.Property(DomainA, "n"))
	})
}

func TestABacklogLongerThanOneSweepKeepsItsOrder(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const backlog = 520
		ann := env.Agent("ann", "editor")
		lease := ann.ClaimNode(ann.CreateDomain("a.com"))
		var senders sync.WaitGroup
		for i := range backlog {
			senders.Go(func() {
				// Each applies only in its own turn.
				assert.NoError(t, ErrorOf(ann.Try("update_node", Increment(DomainA), WithVersion(DomainA, i+1),
					fmt.Sprintf(`{"queue":true,"priority":%d}`, backlog-i))))
			})
		}
		senders.Wait()
		require.EqualValues(t, backlog, ann.Overview().QueueDepth)
		ann.Release(lease)
		last := ann.Do("update_node", Increment(DomainA), WithVersion(DomainA, backlog+1), `{"queue":true}`)
		ann.AwaitState(last.CommandID, "applied")
		assert.Equal(t, fmt.Sprint(backlog+1), ann.Property(DomainA, "n"))
	})
}

func TestQueuedCommandsThatNeverRun(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob, ctx := env.Agent("ann", "editor"), env.Agent("bob", "triage"), t.Context()
		applied := ann.Do("create_node", NewDomain("a.com")).CommandID
		lease := ann.ClaimNode(DomainA)
		stale := bob.Enqueue(Increment(DomainA), WithVersion(DomainA, 1))
		brief := bob.Enqueue(Increment(DomainA), `{"ttl_seconds":60}`)
		unwanted := bob.Enqueue(Increment(DomainA))

		RequireStatus(t, conductor.PermissionDenied, ErrorOf(ann.CancelCommand(ctx, CommandID(unwanted))))
		RequireStatus(t, conductor.NotFound, ErrorOf(bob.CancelCommand(ctx, CommandID("cmd_1_unknown"))))
		env.Advance(time.Minute)
		expired := bob.AwaitState(brief, "dead_lettered")
		assert.Equal(t, "EXPIRED", expired.FailureReason)
		assert.Contains(t, expired.FailureMessage, `"ann"`)
		for id, state := range map[string]string{unwanted: "cancelled", applied: "applied", brief: "dead_lettered"} {
			info, err := bob.CancelCommand(ctx, CommandID(id))
			require.NoError(t, err)
			assert.Equal(t, state, info.State)
		}

		ann.Do("update_node", RecordOrder(DomainA, "ann"), WithClaim(lease))
		ann.Release(lease)
		failed := bob.CommandInfo(stale)
		assert.Equal(t, []any{"dead_lettered", "VERSION_CONFLICT", int64(1)},
			[]any{failed.State, failed.FailureReason, failed.Attempts})
		assert.Empty(t, ann.Property(DomainA, "n"))
		assert.Equal(t, []string{stale, brief}, ListedIDs(t, ann.DeadLetters), "the latest failure comes first")

		RequireStatus(t, conductor.VersionConflict,
			ErrorOf(bob.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: stale})))
		require.NoError(t, ErrorOf(bob.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: brief})))
		assert.Equal(t, "1", ann.Property(DomainA, "n"))
		assert.Equal(t, []string{stale}, ListedIDs(t, ann.DeadLetters))
	})
}

func TestAnAdminsRetryIsAnApprovalThatAppliesOnce(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const key = `{"idempotency_key":"k","correlation_id":"run"}`
		bob, root, ctx := env.Agent("bob", "expansion"), env.Agent("root", "admin"), t.Context()
		bob.CreateDomain("a.com")
		id := bob.Forbidden("update_node", Increment(DomainA), key)
		assert.Equal(t, id, bob.Forbidden("update_node", Increment(DomainA), key), "a resend shares the dead letter")
		deadLetter := root.CommandInfo(id)
		assert.Equal(t, []any{"PERMISSION_DENIED", int64(2)}, []any{deadLetter.FailureReason, deadLetter.Attempts})
		assert.Equal(t, NewCommand("update_node", Increment(DomainA), key),
			FromJSON[conductor.Command]("%s", deadLetter.Command))
		assert.NotZero(t, deadLetter.FailedAt)

		retry := conductor.RetryRequest{CommandID: id}
		for _, who := range []Agent{bob, env.Agent("ann", "editor"), env.Agent("reader", "readonly")} {
			RequireStatus(t, conductor.PermissionDenied, ErrorOf(who.RetryDeadLetter(ctx, retry)))
		}
		statuses := make(chan conductor.Status, 4)
		for _, approver := range []Agent{root, root, env.Peer().Agent("root", "admin"), root} {
			go func() {
				result, err := approver.RetryDeadLetter(ctx, retry)
				if !assert.NoError(t, err) {
					result = &conductor.Result{}
				}
				statuses <- result.Status
			}()
		}
		assert.ElementsMatch(t,
			[]conductor.Status{conductor.Success, conductor.Duplicate, conductor.Duplicate, conductor.Duplicate},
			[]conductor.Status{<-statuses, <-statuses, <-statuses, <-statuses})
		resent := bob.Do("update_node", Increment(DomainA), key)
		assert.Equal(t, conductor.Duplicate, resent.Status)
		assert.Equal(t, "1", bob.Property(DomainA, "n"))
		event := bob.EventOf(resent)
		assert.Equal(t, []string{id, "run", "bob", "bob", "root"},
			[]string{
				event.CommandID, event.CorrelationID, event.AgentID, event.Metadata.RequestedBy,
				event.Metadata.ApprovedBy,
			})
		assert.Zero(t, root.Overview().DeadLetterDepth)
	})
}

func TestRetryAndDismiss(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		bob, root, ctx := env.Agent("bob", "expansion"), env.Agent("root", "admin"), t.Context()
		bob.CreateDomain("a.com")
		retry := func(id, claimID string) (*conductor.Result, error) {
			return root.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: id, ClaimID: claimID})
		}

		dismissed := bob.Forbidden("delete_node", IDOnly(DomainA))
		RequireStatus(t, conductor.PermissionDenied,
			ErrorOf(env.Agent("ann", "editor").DismissDeadLetter(ctx, CommandID(dismissed))))
		for range 2 {
			require.NoError(t, ErrorOf(root.DismissDeadLetter(ctx, CommandID(dismissed))))
		}
		assert.Equal(t, "cancelled", root.CommandInfo(dismissed).State)
		RequireStatus(t, conductor.NotFound, ErrorOf(retry(dismissed, "")))

		// A retry respects claims, and renews the one that it carries.
		id, lease := bob.Forbidden("update_node", Increment(DomainA)), root.ClaimNode(DomainA)
		RequireStatus(t, conductor.RegionBusy, ErrorOf(retry(id, "")))
		env.Advance(90 * time.Second)
		require.NoError(t, ErrorOf(retry(id, lease.ClaimID)))
		RequireStatus(t, conductor.NotFound, ErrorOf(root.DismissDeadLetter(ctx, CommandID(id))))
		env.Advance(90 * time.Second)
		require.Len(t, root.Overview().Claims, 1)

		// The sender, now an editor, has since queued the same write. That resolves the dead letter only once it
		// applies.
		const key = `{"idempotency_key":"k"}`
		id = bob.Forbidden("update_node", Increment(DomainA), key)
		env.Agent("bob", "editor").Enqueue(Increment(DomainA), key)
		for _, state := range []string{"dead_lettered", "applied"} {
			result, err := retry(id, "")
			require.NoError(t, err)
			assert.Equal(t, []any{conductor.Duplicate, state}, []any{result.Status, root.CommandInfo(id).State})
			root.Release(lease)
		}
		assert.Equal(t, "2", root.Property(DomainA, "n"))
		assert.Empty(t, ListedIDs(t, root.DeadLetters))
	})
}

func TestALargeDeadLetterIsCutInListsAndHidesItsClaim(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		bob, text := env.Agent("bob", "expansion"), strings.Repeat("x", 20_000)
		lease := bob.ClaimNode(DomainA)
		id := bob.Forbidden("update_node", fmt.Sprintf(`{"id":%q,"properties":{"text":%q}}`, DomainA, text),
			WithClaim(lease))
		list, err := bob.DeadLetters(t.Context(), conductor.Page{})
		require.NoError(t, err)
		assert.JSONEq(t, `{"command_type":"update_node"}`, string(list.Entries[0].Command))
		assert.Contains(t, list.Entries[0].Notice, "get_command")
		assert.Contains(t, string(bob.CommandInfo(id).Command), text)
		assert.NotContains(t, string(bob.CommandInfo(id).Command), lease.ClaimID)
	})
}
