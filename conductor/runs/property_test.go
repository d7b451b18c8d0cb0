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

func TestTheLifeCycleKeepsItsInvariants(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		receiver, reasons := NewWebhookReceiver(t, nil), map[string]bool{}
		config := WebhookConfig(receiver.URL)
		config.MaxConcurrent = new(int64(2))
		r, want := NewRunClient(env, config), []string{}
		for seed := range uint64(4) {
			g := &randomClient{RunClient: r.With(env.AgentIn(fmt.Sprint("seed", seed), "ann", "editor")), Rand: rand.New(rand.NewPCG(seed, 7)), cap: 2}
			for range 120 {
				g.step()
				g.check()
			}
			for _, id := range g.ids {
				g.Abort(id)
			}
			g.check()
			for id, run := range g.last {
				g.AwaitDelivery(id)
				want = append(want, fmt.Sprintf(`[%q,%q,%q]`, g.Workspace(), id, run.State))
				for _, step := range run.History {
					reasons[step.Reason] = true
				}
			}
		}
		require.ElementsMatch(t, want, slicesx.Map(receiver.Received(), func(post WebhookPost) string {
			return gjson.Get(post.Body, "[workspace_id,correlation_id,state]").Raw
		}))
		require.Empty(t, env.Rows("")["alarms"])
		for _, reason := range []string{"slot_freed", "dependencies_completed", "parent_started", "parent_failed", "parent_aborted", "dependency_failed", "cancelled_in_queue"} {
			require.True(t, reasons[reason], "the seeds never reached %s", reason)
		}
	})
}

// pick prefers a run in one of some states.
func (g *randomClient) pick(states ...string) string {
	ids := slices.DeleteFunc(slices.Clone(g.ids), func(id string) bool { return !slices.Contains(states, g.last[id].State) })
	if len(ids) == 0 || g.IntN(10) == 0 {
		ids = g.ids
	}
	return ids[g.IntN(len(ids))]
}

func (g *randomClient) step() {
	var err error
	switch draw := g.IntN(20); {
	case draw < 10 || len(g.ids) == 0:
		err = g.startAny()
	case draw < 14:
		_, err = g.TryFinish(g.pick("running"))
	case draw < 16:
		_, err = g.TryFinish(g.pick("running"), `"error":"it broke"`)
	case draw < 17:
		_, err = g.TryAbort(g.pick("running", "queued"))
	case draw < 19:
		_, err = g.TryPrioritise(g.pick("queued"), g.Int64N(3)-1)
	default:
		g.advanceAnHour()
	}
	require.Contains(g.T, []conductor.Status{conductor.Success, conductor.RunNotActive, conductor.ValidationError}, conductor.StatusOf(err), err)
}

func (g *randomClient) startAny() error {
	id, extra := fmt.Sprint("r", len(g.ids)), []string{fmt.Sprintf(`"deadline_seconds":%d`, 1800+3600*g.IntN(3))}
	if len(g.ids) > 0 && g.IntN(2) == 0 {
		extra = append(extra, ChildOf(g.pick("running", "queued")))
	}
	if len(g.ids) > 0 && g.IntN(3) == 0 {
		extra = append(extra, fmt.Sprintf(`"depends_on":[%q,%q]`, g.pick("running", "queued"), g.pick("running", "completed")))
	}
	if g.IntN(4) == 0 {
		extra = append(extra, `"failure_policy":"abort-dependents"`)
	}
	_, err := g.TryStart(id, extra...)
	if err == nil {
		g.ids = append(g.ids, id)
	}
	return err
}

// advanceAnHour first lets deliveries end, since one whose lease runs out may be made twice.
func (g *randomClient) advanceAnHour() {
	db := g.Env.DB()
	defer db.Close()
	PollUntil(g.T, "deliveries", func() bool {
		return len(Column[string](g.T, db, "SELECT subject FROM alarms WHERE kind = 'webhook'")) == 0
	})
	g.Env.Advance(time.Hour)
	now := g.Env.Now()
	overdue := slices.DeleteFunc(slices.Clone(g.ids), func(id string) bool { return !g.last[id].Active() || g.last[id].DeadlineAt.Time().After(now) })
	for _, id := range overdue[min(len(overdue), 1):] {
		g.Abort(id) // alarms that are due together ring in any order, which a seed could not repeat
	}
	if len(overdue) > 0 {
		g.AwaitEnd(overdue[0])
	}
}

func (g *randomClient) stored() (all map[string]*lifecycle.Run, slots lifecycle.Slots) {
	all, err := lifecycle.Read(g.T.Context(), lifecycle.ManagerOf(g.Runs.LayerHandle()), g.Workspace(), func(book *lifecycle.UnitOfWork) (map[string]*lifecycle.Run, error) {
		found := map[string]*lifecycle.Run{}
		for _, run := range uow.Query(lifecycle.SelectRuns) {
			found[run.ID] = run
		}
		slots = *uow.Slots()
		return found, nil
	})
	require.NoError(g.T, err)
	return all, slots
}

func (g *randomClient) check() {
	all, slots := g.stored()
	counted, descendants, openChildren := lifecycle.Slots{Cap: g.cap}, map[string]int{}, map[string]int{}
	for _, run := range all {
		if run.State == "queued" {
			counted.Queued++
			g.checkQueued(run, all, slots)
		} else if run.Active() && run.ParentID == "" {
			counted.Active++
		}
		for ancestor := all[run.ParentID]; ancestor != nil; ancestor = all[ancestor.ParentID] {
			descendants[ancestor.ID]++
			require.True(g.T, run.Ended() || ancestor.State != "aborted", "%s outlives an aborted ancestor", run.ID)
		}
		if !run.Ended() {
			openChildren[run.ParentID]++
		}
		for _, id := range run.DependsOn {
			require.True(g.T, run.StartedAt == 0 || all[id].State == "completed" && all[id].EndedAt <= run.StartedAt, "%s started before %s completed", run.ID, id)
		}
		if before := g.last[run.ID]; before != nil && before.Ended() {
			require.Equal(g.T, before.History, run.History)
		}
	}
	for id, run := range all {
		require.Equal(g.T, []int{descendants[id], openChildren[id]}, []int{run.Descendants, run.OpenChildren}, id)
	}
	require.Equal(g.T, counted, slots)
	require.LessOrEqual(g.T, slots.Active, g.cap)
	g.last = all
}

func (g *randomClient) checkQueued(run *lifecycle.Run, all map[string]*lifecycle.Run, slots lifecycle.Slots) {
	blocked := false
	for _, id := range run.DependsOn {
		require.NotContains(g.T, []string{"failed", "aborted"}, all[id].State, "%s is queued behind %s", run.ID, id)
		blocked = blocked || !all[id].Ended()
	}
	if parent := all[run.ParentID]; parent != nil {
		require.NotContains(g.T, []string{"failed", "aborted"}, parent.State, "%s is queued under %s", run.ID, parent.ID)
		require.True(g.T, blocked || parent.State == "queued", "nothing holds %s back", run.ID)
		return
	}
	require.Equal(g.T, !blocked, run.Ready, run.ID)
	require.True(g.T, blocked || slots.Active == g.cap, "%s is ready beside a free slot", run.ID)
	for id, before := range g.last {
		if run.Ready && g.last[run.ID] != nil && g.last[run.ID].Ready && before.Ready && all[id].StartedAt != 0 {
			require.True(g.T, before.Priority > run.Priority || before.Priority == run.Priority && before.Ordinal < run.Ordinal, "%s passed %s", id, run.ID)
		}
	}
}
