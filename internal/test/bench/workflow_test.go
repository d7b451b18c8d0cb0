package bench

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/test/mcptest"
)

const (
	concurrentRuns = 100
	// roundsInARun are of one agent step and one action each.
	roundsInARun = 10
	waitingRuns  = 10_000
	idleTime     = 4 * time.Second
)

var roundsWorkflow = fmt.Sprintf(`{entryStepId: think, steps: [
	{id: think, kind: agent, agentId: "{{ctx.queue}}", prompt: "Look at {{ctx.node}}"},
	{id: write, kind: action, actionId: submit_command, fallbackTransitionId: out, input: {command_type: update_node, payload: {id: "{{ctx.node}}", increment: {score: 1}}}},
	{id: report, kind: agent, agentId: "{{ctx.queue}}"}],
	transitions: [{id: thought, source: think, target: write}, {id: out, source: write, target: report},
	{id: again, source: write, target: think, guard: {op: lt, path: ctx.stepAttempts.write, value: %d}}]}`, roundsInARun)

const waitingWorkflow = `{entryStepId: ask, steps: [{id: ask, kind: human, human: {principal: {kind: user, ref: editor}}}]}`

// BenchmarkWorkflows measures steps a second across 100 runs, and what waiting runs cost an idle server.
func BenchmarkWorkflows(b *testing.B) {
	for _, kind := range []string{"sqlite", "postgres"} {
		b.Run(kind, func(b *testing.B) {
			store := mcptest.NewStore(b)
			if kind == "postgres" {
				store = sharedStore(b)
			}
			server, token := store.HTTP("--toolsets", "graph,workflows"), store.Token("editor", "editor")
			s, agents := served{b, store, server, dial(b, server.URL, token)}, make([]*wire, concurrentRuns)
			for i := range agents {
				agents[i] = dial(b, server.URL, token)
			}
			s.measureSteps(agents)
			s.measureIdle("none")
			s.must("publish_workflow", fmt.Sprintf(`{"name":"waiting","graph":%q}`, waitingWorkflow))
			s.together(agents, func(_ int, agent *wire) (err error) {
				for i := 0; i < waitingRuns/len(agents) && err == nil; i++ {
					_, err = agent.want("start_workflow", `{"name":"waiting"}`, "state", "waiting")
				}
				return err
			})
			s.measureIdle("waiting")
		})
	}
}

// want calls a tool whose reply must have a text at a path.
func (w *wire) want(tool, arguments, path, text string) (gjson.Result, error) {
	reply, err := w.call(tool, arguments)
	if err == nil && reply.Get(path).String() != text {
		err = errors.New(reply.Raw)
	}
	return reply, err
}

func (s served) together(agents []*wire, work func(number int, agent *wire) error) {
	var all sync.WaitGroup
	for number, agent := range agents {
		all.Go(func() { assert.NoError(s.b, work(number, agent)) })
	}
	all.Wait()
}

func (s served) measureSteps(agents []*wire) {
	s.batch("seed", len(agents), func(i int) string { return createOperation(seededDomain(i)) })
	s.must("publish_workflow", fmt.Sprintf(`{"name":"rounds","graph":%q}`, roundsWorkflow))
	start := time.Now()
	s.together(agents, serveOneRun)
	record(s.b, "steps/s", float64(len(agents)*(2*roundsInARun+1))/time.Since(start).Seconds())
	require.EqualValues(s.b, 1+len(agents)*roundsInARun, s.must("get_status", "{}").Get("seq").Int(), "every action is one event")
}

// serveOneRun starts a run and does its agent steps, the last of which must complete it.
func serveOneRun(number int, agent *wire) error {
	_, err := agent.want("start_workflow", fmt.Sprintf(`{"name":"rounds","input":{"queue":"q%d","node":"domain:%s"}}`, number, seededDomain(number)), "state", "running")
	for round := 0; round <= roundsInARun && err == nil; round++ {
		var leased gjson.Result
		if leased, err = agent.want("next_task", fmt.Sprintf(`{"queue":"q%d","wait_seconds":50}`, number), "task.attempt", "1"); err != nil {
			return err
		}
		state := "running"
		if round == roundsInARun {
			state = "completed"
		}
		_, err = agent.want("complete_task", `{"task_id":`+leased.Get("task.task_id").Raw+`,"result":{"ok":true}}`, "state", state)
	}
	return err
}

// measureIdle records the share of one core that the server and PostgreSQL use while nobody calls.
func (s served) measureIdle(label string) {
	if processNumbers(s.server.Process.Pid) == nil {
		s.b.Skip("CPU time is read from /proc, which takes Linux")
	}
	time.Sleep(time.Second) // for the work that follows the last call
	processes := map[string]int{"server": s.server.Process.Pid}
	if at := slices.Index(s.store.Flags, "--postgres"); at >= 0 {
		processes["postgres"] = s.postmaster(s.store.Flags[at+1])
	}
	before := map[string]float64{}
	for name, pid := range processes {
		before[name] = s.cpuSeconds(pid)
	}
	time.Sleep(idleTime)
	for name, pid := range processes {
		record(s.b, name+"-cpu-%-"+label, 100*(s.cpuSeconds(pid)-before[name])/idleTime.Seconds())
	}
}

// postmaster is the process whose children serve a database.
func (s served) postmaster(url string) int {
	conn, err := pgx.Connect(s.b.Context(), url)
	require.NoError(s.b, err)
	defer conn.Close(s.b.Context())
	return processNumbers(int(conn.PgConn().PID()))[parentField]
}

// Places in /proc/PID/stat, counted from after the command's name. The times are four: the process's and its ended children's.
const parentField, timesField, ticksASecond = 1, 11, 100

// processNumbers is empty for a process that has ended.
func processNumbers(pid int) (numbers []int) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return nil
	}
	for field := range strings.FieldsSeq(string(stat[strings.LastIndexByte(string(stat), ')')+1:])) {
		number, _ := strconv.Atoi(field) // the state is a letter
		numbers = append(numbers, number)
	}
	return numbers
}

// cpuSeconds is what a process and its children have used.
func (s served) cpuSeconds(pid int) (seconds float64) {
	entries, err := os.ReadDir("/proc")
	require.NoError(s.b, err)
	for _, entry := range entries {
		other, _ := strconv.Atoi(entry.Name()) // 0 is no process
		if numbers := processNumbers(other); len(numbers) > 0 && (other == pid || numbers[parentField] == pid) {
			for _, ticks := range numbers[timesField : timesField+4] {
				seconds += float64(ticks) / ticksASecond
			}
		}
	}
	return seconds
}
