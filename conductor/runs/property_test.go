package runs_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/test/testservers"
)

// randomClient makes random requests in one workspace.
type randomClient struct {
	RunClient
	*rand.Rand
	cap int64
	ids []string
	// last holds the runs as they were stored after the step before.
	last map[string]*lifecycle.Run
}

// TestTheLifeCycleKeepsItsInvariants runs one seed, which is quick enough for -short and the race detector.
func TestTheLifeCycleKeepsItsInvariants(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) { sendRandomRequests(t, env, 1) })
}

func TestLargeSampleOfLifeCyclesKeepsTheInvariants(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		reasons := sendRandomRequests(t, env, 4)
		for _, reason := range []string{
			"slot_freed", "dependencies_completed", "parent_started", "parent_failed", "parent_aborted",
			"dependency_failed", "cancelled_in_queue",
		} {
			require.True(t, reasons[reason], "the seeds never reached %s", reason)
		}
	})
}

// sendRandomRequests gives each seed a workspace, and checks the invariants after every request. At the end each run
// must have sent one webhook. It returns the reasons that the runs' histories hold.
func sendRandomRequests(t *testing.T, env *Env, seeds uint64) map[string]bool {
	receiver, reasons := NewWebhookReceiver(t, nil), map[string]bool{}
	config := WebhookConfig(receiver.URL)
	config.MaxConcurrent = new(int64(2))
	r, want := NewRunClient(env, config), []string{}
	for seed := range seeds {
		c := &randomClient{
			RunClient: r.With(env.AgentIn(fmt.Sprint("seed", seed), "ann", "editor")),
			Rand:      rand.New(rand.NewPCG(seed, 7)), cap: 2,
		}
		for range 120 {
			c.step()
			c.check()
		}
		for _, id := range c.ids {
			c.Abort(id)
		}
		c.check()
		for id, run := range c.last {
			c.AwaitDelivery(id)
			want = append(want, fmt.Sprintf(`[%q,%q,%q]`, c.Workspace(), id, run.State))
			for _, step := range run.History {
				reasons[step.Reason] = true
			}
		}
	}
	require.ElementsMatch(t, want, slicesx.Map(receiver.Received(), func(post WebhookPost) string {
		return gjson.Get(post.Body, "[workspace_id,correlation_id,state]").Raw
	}))
	require.Empty(t, env.Rows("")["alarms"])
	return reasons
}

// pick returns a random run, usually one that is in one of the states.
func (c *randomClient) pick(states ...string) string {
	ids := slices.DeleteFunc(slices.Clone(c.ids),
		func(id string) bool { return !slices.Contains(states, c.last[id].State) })
	if len(ids) == 0 || c.IntN(10) == 0 {
		ids = c.ids
	}
	return ids[c.IntN(len(ids))]
}

func (c *randomClient) step() {
	var err error
	switch draw := c.IntN(20); {
	case draw < 10 || len(c.ids) == 0:
		err = c.startAny()
	case draw < 14:
		_, err = c.TryFinish(c.pick("running"))
	case draw < 16:
		_, err = c.TryFinish(c.pick("running"), `"error":"it broke"`)
	case draw < 17:
		_, err = c.TryAbort(c.pick("running", "queued"))
	case draw < 19:
		_, err = c.TryPrioritise(c.pick("queued"), c.Int64N(3)-1)
	default:
		c.advanceAnHour()
	}
	require.Contains(c.T, []conductor.Status{conductor.Success, conductor.RunNotActive, conductor.ValidationError},
		conductor.StatusOf(err), err)
}

func (c *randomClient) startAny() error {
	id, extra := fmt.Sprint("r", len(c.ids)), []string{fmt.Sprintf(`"deadline_seconds":%d`, 1800+3600*c.IntN(3))}
	if len(c.ids) > 0 && c.IntN(2) == 0 {
		extra = append(extra, ChildOf(c.pick("running", "queued")))
	}
	if len(c.ids) > 0 && c.IntN(3) == 0 {
		extra = append(extra,
			fmt.Sprintf(`"depends_on":[%q,%q]`, c.pick("running", "queued"), c.pick("running", "completed")))
	}
	if c.IntN(4) == 0 {
		extra = append(extra, `"failure_policy":"abort-dependents"`)
	}
	_, err := c.TryStart(id, extra...)
	if err == nil {
		c.ids = append(c.ids, id)
	}
	return err
}

// advanceAnHour first waits for the webhook deliveries to end, since one whose lease expires may be made twice.
func (c *randomClient) advanceAnHour() {
	db := c.Env.DB()
	defer db.Close()
	PollUntil(c.T, "deliveries", func() bool {
		return len(Column[string](c.T, db, "SELECT subject FROM alarms WHERE kind = 'webhook'")) == 0
	})
	c.Env.Advance(time.Hour)
	now := c.Env.Now()
	overdue := slices.DeleteFunc(slices.Clone(c.ids),
		func(id string) bool { return !c.last[id].Active() || c.last[id].DeadlineAt.Time().After(now) })
	for _, id := range overdue[min(len(overdue), 1):] {
		// Alarms that are due together fire in any order, which a seed could not reproduce.
		c.Abort(id)
	}
	if len(overdue) > 0 {
		c.AwaitEnd(overdue[0])
	}
}

func (c *randomClient) stored() (all map[string]*lifecycle.Run, slots lifecycle.Slots) {
	all, err := lifecycle.Read(c.T.Context(), lifecycle.ManagerOf(c.Runs.LayerHandle()), c.Workspace(),
		func(uow *lifecycle.UnitOfWork) (map[string]*lifecycle.Run, error) {
			found := map[string]*lifecycle.Run{}
			for _, run := range uow.Query(lifecycle.SelectRuns) {
				found[run.ID] = run
			}
			slots = *uow.Slots()
			return found, nil
		})
	require.NoError(c.T, err)
	return all, slots
}

// check compares the stored counters with the runs themselves, and checks the rules that hold between runs.
func (c *randomClient) check() {
	all, slots := c.stored()
	counted, descendants, openChildren := lifecycle.Slots{Cap: c.cap}, map[string]int{}, map[string]int{}
	for _, run := range all {
		if run.State == "queued" {
			counted.Queued++
			c.checkQueued(run, all, slots)
		} else if run.Active() && run.ParentID == "" {
			counted.Active++
		}
		for ancestor := all[run.ParentID]; ancestor != nil; ancestor = all[ancestor.ParentID] {
			descendants[ancestor.ID]++
			require.True(c.T, run.Ended() || ancestor.State != "aborted", "%s outlives an aborted ancestor", run.ID)
		}
		if !run.Ended() {
			openChildren[run.ParentID]++
		}
		for _, id := range run.DependsOn {
			require.True(c.T, run.StartedAt == 0 || all[id].State == "completed" && all[id].EndedAt <= run.StartedAt,
				"%s started before %s completed", run.ID, id)
		}
		if before := c.last[run.ID]; before != nil && before.Ended() {
			require.Equal(c.T, before.History, run.History)
		}
	}
	for id, run := range all {
		require.Equal(c.T, []int{descendants[id], openChildren[id]}, []int{run.Descendants, run.OpenChildren}, id)
	}
	require.Equal(c.T, counted, slots)
	require.LessOrEqual(c.T, slots.Active, c.cap)
	c.last = all
}

func (c *randomClient) checkQueued(run *lifecycle.Run, all map[string]*lifecycle.Run, slots lifecycle.Slots) {
	blocked := false
	for _, id := range run.DependsOn {
		require.NotContains(c.T, []string{"failed", "aborted"}, all[id].State, "%s is queued behind %s", run.ID, id)
		blocked = blocked || !all[id].Ended()
	}
	if parent := all[run.ParentID]; parent != nil {
		require.NotContains(c.T, []string{"failed", "aborted"}, parent.State, "%s is queued under %s",
			run.ID, parent.ID)
		require.True(c.T, blocked || parent.State == "queued", "nothing holds %s back", run.ID)
		return
	}
	require.Equal(c.T, !blocked, run.Ready, run.ID)
	require.True(c.T, blocked || slots.Active == c.cap, "%s is ready beside a free slot", run.ID)
	for id, before := range c.last {
		if run.Ready && c.last[run.ID] != nil && c.last[run.ID].Ready && before.Ready && all[id].StartedAt != 0 {
			require.True(c.T, before.Priority > run.Priority ||
				before.Priority == run.Priority && before.Ordinal < run.Ordinal, "%s passed %s", id, run.ID)
		}
	}
}
