package conductor_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

type commandLister func(context.Context, conductor.Page) (*conductor.CommandList, error)

// listed returns the command ids on a list's first page.
func listed(t *testing.T, list commandLister) []string {
	t.Helper()
	page, err := list(t.Context(), conductor.Page{})
	require.NoError(t, err)
	return each(page.Entries, func(info conductor.CommandInfo) string { return info.CommandID })
}

func TestTheQueueRunsByPriorityThenArrivalAndHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.peer().agent("bob", "editor")
		ann.domain("a.com", "b.com", "c.com")
		onA, onB := ann.holdNode(aCom), ann.holdNode(bCom)
		both := bob.do("batch_mutation", batchOf("update_node", trace(aCom, "both"), bump(bCom)), `{"queue":true,"priority":9}`).CommandID
		const key = `{"idempotency_key":"k","correlation_id":"run"}`
		low, first, second := bob.enqueue(trace(aCom, "low"), `{"priority":-1}`), bob.enqueue(trace(aCom, "first"), key), ann.enqueue(trace(aCom, "second"))
		high := bob.enqueue(trace(aCom, "high"), `{"priority":1}`)
		assert.Equal(t, []string{both, high, first, second, low}, listed(t, ann.Queue))
		assert.Equal(t, 300*time.Second, bob.fate(low).ExpiresAt.Sub(bob.fate(low).QueuedAt))
		repeat := bob.do("update_node", trace(aCom, "first"), key)
		assert.Equal(t, []any{conductor.Duplicate, first, "queued"}, []any{repeat.Status, repeat.CommandID, repeat.State})
		assert.Equal(t, conductor.Success, bob.do("update_node", bump(cCom), `{"queue":true}`).Status)

		ann.letGo(onA)
		bob.do("update_node", trace(aCom, "direct"))
		ann.letGo(onB)
		assert.Equal(t, `["high","first","second","low","direct","both"]`, ann.property(aCom, "order"))
		assert.Zero(t, ann.overview().QueueDepth)

		repeat = bob.do("update_node", trace(aCom, "first"), key)
		assert.Equal(t, []any{conductor.Duplicate, "applied", bob.fate(first).EventID}, []any{repeat.Status, repeat.State, repeat.EventID})
		event := bob.eventOf(repeat)
		assert.Equal(t, []string{first, "bob", "run"}, []string{event.CommandID, event.AgentID, event.CorrelationID})
	})
}

func TestAQueuedCommandCanBeGivenAnotherPriority(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.agent("bob", "editor")
		ann.domain("a.com")
		lease := ann.holdNode(aCom)
		first, second := bob.enqueue(trace(aCom, "first")), bob.enqueue(trace(aCom, "second"))
		raise := conductor.PriorityRequest{CommandID: second, Priority: 5}
		requireStatus(t, conductor.PermissionDenied, errorOf(ann.Reprioritise(t.Context(), raise)))
		require.NoError(t, errorOf(bob.Reprioritise(t.Context(), raise)))
		assert.Equal(t, []string{second, first}, listed(t, ann.Queue))
		ann.letGo(lease)
		assert.Equal(t, `["second","first"]`, ann.property(aCom, "order"))
		late, err := bob.Reprioritise(t.Context(), raise)
		require.NoError(t, err)
		assert.Equal(t, "applied", late.State)
	})
}

func TestTheQueueSurvivesARestart(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		lease := ann.holdNode(aCom)
		id := ann.enqueue(bump(aCom)) // of a node that its holder has yet to create
		ann.do("create_node", newDomain("a.com"), under(lease))
		require.NoError(t, w.engine.Close())
		ann.refused(conductor.Unavailable, "update_node", bump(aCom))
		requireStatus(t, conductor.Unavailable, errorOf(ann.Status(t.Context())))

		ann = w.peer().agent("ann", "editor")
		ann.refused(conductor.RegionBusy, "update_node", bump(aCom))
		w.pass(121 * time.Second)
		ann.awaitState(id, "applied")
		assert.Equal(t, "1", ann.property(aCom, "n"))
	})
}

func TestABacklogLongerThanOneSweepKeepsItsOrder(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const backlog = 520
		ann := w.agent("ann", "editor")
		lease := ann.holdNode(ann.domain("a.com"))
		var senders sync.WaitGroup
		for i := range backlog {
			senders.Go(func() {
				// Each applies only in its own turn.
				assert.NoError(t, errorOf(ann.try("update_node", bump(aCom), expecting(aCom, i+1), fmt.Sprintf(`{"queue":true,"priority":%d}`, backlog-i))))
			})
		}
		senders.Wait()
		require.EqualValues(t, backlog, ann.overview().QueueDepth)
		ann.letGo(lease)
		last := ann.do("update_node", bump(aCom), expecting(aCom, backlog+1), `{"queue":true}`)
		ann.awaitState(last.CommandID, "applied")
		assert.Equal(t, fmt.Sprint(backlog+1), ann.property(aCom, "n"))
	})
}

func TestQueuedCommandsThatNeverRun(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob, ctx := w.agent("ann", "editor"), w.agent("bob", "triage"), t.Context()
		applied := ann.do("create_node", newDomain("a.com")).CommandID
		lease := ann.holdNode(aCom)
		stale, brief, unwanted := bob.enqueue(bump(aCom), expecting(aCom, 1)), bob.enqueue(bump(aCom), `{"ttl_seconds":60}`), bob.enqueue(bump(aCom))

		requireStatus(t, conductor.PermissionDenied, errorOf(ann.CancelCommand(ctx, commandID(unwanted))))
		requireStatus(t, conductor.NotFound, errorOf(bob.CancelCommand(ctx, commandID("cmd_1_unknown"))))
		w.pass(time.Minute)
		expired := bob.awaitState(brief, "dead_lettered")
		assert.Equal(t, "EXPIRED", expired.FailureReason)
		assert.Contains(t, expired.FailureMessage, `"ann"`)
		for id, state := range map[string]string{unwanted: "cancelled", applied: "applied", brief: "dead_lettered"} {
			info, err := bob.CancelCommand(ctx, commandID(id))
			require.NoError(t, err)
			assert.Equal(t, state, info.State)
		}

		ann.do("update_node", trace(aCom, "ann"), under(lease))
		ann.letGo(lease)
		failed := bob.fate(stale)
		assert.Equal(t, []any{"dead_lettered", "VERSION_CONFLICT", int64(1)}, []any{failed.State, failed.FailureReason, failed.Attempts})
		assert.Empty(t, ann.property(aCom, "n"))
		assert.Equal(t, []string{stale, brief}, listed(t, ann.DeadLetters), "the latest failure comes first")

		requireStatus(t, conductor.VersionConflict, errorOf(bob.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: stale})))
		require.NoError(t, errorOf(bob.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: brief})))
		assert.Equal(t, "1", ann.property(aCom, "n"))
		assert.Equal(t, []string{stale}, listed(t, ann.DeadLetters))
	})
}

func TestAnAdminsRetryIsAnApprovalThatAppliesOnce(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const key = `{"idempotency_key":"k","correlation_id":"run"}`
		bob, root, ctx := w.agent("bob", "expansion"), w.agent("root", "admin"), t.Context()
		bob.domain("a.com")
		id := bob.forbidden("update_node", bump(aCom), key)
		assert.Equal(t, id, bob.forbidden("update_node", bump(aCom), key), "a resend shares the letter")
		letter := root.fate(id)
		assert.Equal(t, []any{"PERMISSION_DENIED", int64(2)}, []any{letter.FailureReason, letter.Attempts})
		assert.Equal(t, command("update_node", bump(aCom), key), parsed[conductor.Command]("%s", letter.Command))
		assert.NotZero(t, letter.FailedAt)

		retry := conductor.RetryRequest{CommandID: id}
		for _, who := range []agent{bob, w.agent("ann", "editor"), w.agent("reader", "readonly")} {
			requireStatus(t, conductor.PermissionDenied, errorOf(who.RetryDeadLetter(ctx, retry)))
		}
		statuses := make(chan conductor.Status, 4)
		for _, approver := range []agent{root, root, w.peer().agent("root", "admin"), root} {
			go func() {
				result, err := approver.RetryDeadLetter(ctx, retry)
				if !assert.NoError(t, err) {
					result = &conductor.Result{}
				}
				statuses <- result.Status
			}()
		}
		assert.ElementsMatch(t, []conductor.Status{conductor.Success, conductor.Duplicate, conductor.Duplicate, conductor.Duplicate},
			[]conductor.Status{<-statuses, <-statuses, <-statuses, <-statuses})
		resent := bob.do("update_node", bump(aCom), key)
		assert.Equal(t, conductor.Duplicate, resent.Status)
		assert.Equal(t, "1", bob.property(aCom, "n"))
		event := bob.eventOf(resent)
		assert.Equal(t, []string{id, "run", "bob", "bob", "root"},
			[]string{event.CommandID, event.CorrelationID, event.AgentID, event.Metadata.RequestedBy, event.Metadata.ApprovedBy})
		assert.Zero(t, root.overview().DeadLetterDepth)
	})
}

func TestRetryAndDismiss(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		bob, root, ctx := w.agent("bob", "expansion"), w.agent("root", "admin"), t.Context()
		bob.domain("a.com")
		retry := func(id, claimID string) (*conductor.Result, error) {
			return root.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: id, ClaimID: claimID})
		}

		dismissed := bob.forbidden("delete_node", idOnly(aCom))
		requireStatus(t, conductor.PermissionDenied, errorOf(w.agent("ann", "editor").DismissDeadLetter(ctx, commandID(dismissed))))
		for range 2 {
			require.NoError(t, errorOf(root.DismissDeadLetter(ctx, commandID(dismissed))))
		}
		assert.Equal(t, "cancelled", root.fate(dismissed).State)
		requireStatus(t, conductor.NotFound, errorOf(retry(dismissed, "")))

		// A retry respects claims, and renews the one that it carries.
		id, lease := bob.forbidden("update_node", bump(aCom)), root.holdNode(aCom)
		requireStatus(t, conductor.RegionBusy, errorOf(retry(id, "")))
		w.pass(90 * time.Second)
		require.NoError(t, errorOf(retry(id, lease.ClaimID)))
		requireStatus(t, conductor.NotFound, errorOf(root.DismissDeadLetter(ctx, commandID(id))))
		w.pass(90 * time.Second)
		require.Len(t, root.overview().Claims, 1)

		// The sender, promoted, has since queued the same write. That settles the letter only once it applies.
		const key = `{"idempotency_key":"k"}`
		id = bob.forbidden("update_node", bump(aCom), key)
		w.agent("bob", "editor").enqueue(bump(aCom), key)
		for _, state := range []string{"dead_lettered", "applied"} {
			result, err := retry(id, "")
			require.NoError(t, err)
			assert.Equal(t, []any{conductor.Duplicate, state}, []any{result.Status, root.fate(id).State})
			root.letGo(lease)
		}
		assert.Equal(t, "2", root.property(aCom, "n"))
		assert.Empty(t, listed(t, root.DeadLetters))
	})
}

func TestALargeDeadLetterIsCutInListsAndHidesItsClaim(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		bob, text := w.agent("bob", "expansion"), strings.Repeat("x", 20_000)
		lease := bob.holdNode(aCom)
		id := bob.forbidden("update_node", fmt.Sprintf(`{"id":%q,"properties":{"text":%q}}`, aCom, text), under(lease))
		list, err := bob.DeadLetters(t.Context(), conductor.Page{})
		require.NoError(t, err)
		assert.JSONEq(t, `{"command_type":"update_node"}`, string(list.Entries[0].Command))
		assert.Contains(t, list.Entries[0].Notice, "get_command")
		assert.Contains(t, string(bob.fate(id).Command), text)
		assert.NotContains(t, string(bob.fate(id).Command), lease.ClaimID)
	})
}
