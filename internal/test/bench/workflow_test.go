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
	// roundsPerRun is the number of rounds in each run. A round is one agent step and one action.
	roundsPerRun = 10
	waitingRuns  = 10_000
	idleTime     = 4 * time.Second
)

var roundsWorkflow = fmt.Sprintf(`{entryStepId: think, steps: [
	{id: think, kind: agent, agentId: "{{ctx.queue}}", prompt: "Look at {{ctx.node}}"},
	{id: write, kind: action, actionId: submit_command, fallbackTransitionId: out,
		input: {command_type: update_node, payload: {id: "{{ctx.node}}", increment: {score: 1}}}},
	{id: report, kind: agent, agentId: "{{ctx.queue}}"}],
	transitions: [{id: thought, source: think, target: write}, {id: out, source: write, target: report},
	{id: again, source: write, target: think, guard: {op: lt, path: ctx.stepAttempts.write, value: %d}}]}`,
	roundsPerRun)

const waitingWorkflow = `{entryStepId: ask,
	steps: [{id: ask, kind: human, human: {principal: {kind: user, ref: editor}}}]}`

// BenchmarkWorkflows measures steps a second across 100 runs, and what waiting runs cost an idle server.
func BenchmarkWorkflows(b *testing.B) {
	for _, kind := range []string{"sqlite", "postgres"} {
		b.Run(kind, func(b *testing.B) {
			store := mcptest.NewStore(b)
			if kind == "postgres" {
				store = sharedStore(b)
			}
			server, token := store.HTTP("--toolsets", "graph,workflows"), store.Token("editor", "editor")
			s, agents := benchServer{b, store, server, dial(b, server.URL, token)}, make([]*rawClient, concurrentRuns)
			for i := range agents {
				agents[i] = dial(b, server.URL, token)
			}
			s.measureSteps(agents)
			s.measureIdle("none")
			s.must("publish_workflow", fmt.Sprintf(`{"name":"waiting","graph":%q}`, waitingWorkflow))
			s.runConcurrently(agents, func(_ int, agent *rawClient) error {
				for range waitingRuns / len(agents) {
					if _, err := agent.expect("start_workflow", `{"name":"waiting"}`, "state", "waiting"); err != nil {
						return err
					}
				}
				return nil
			})
			s.measureIdle("waiting")
		})
	}
}

// expect calls a tool, and returns an error unless the reply has the given text at the given path.
func (w *rawClient) expect(tool, arguments, path, text string) (gjson.Result, error) {
	reply, err := w.call(tool, arguments)
	if err == nil && reply.Get(path).String() != text {
		err = errors.New(reply.Raw)
	}
	return reply, err
}

func (s benchServer) runConcurrently(agents []*rawClient, work func(number int, agent *rawClient) error) {
	var all sync.WaitGroup
	for number, agent := range agents {
		all.Go(func() { assert.NoError(s.b, work(number, agent)) })
	}
	all.Wait()
}

func (s benchServer) measureSteps(agents []*rawClient) {
	s.batch("seed", len(agents), func(i int) string { return createOperation(seededDomain(i)) })
	s.must("publish_workflow", fmt.Sprintf(`{"name":"rounds","graph":%q}`, roundsWorkflow))
	start := time.Now()
	s.runConcurrently(agents, serveOneRun)
	record(s.b, "steps/s", float64(len(agents)*(2*roundsPerRun+1))/time.Since(start).Seconds())
	require.EqualValues(s.b, 1+len(agents)*roundsPerRun, s.must("get_status", "{}").Get("seq").Int(),
		"every action is one event")
}

// serveOneRun starts a run and does its agent steps, the last of which must complete it.
func serveOneRun(number int, agent *rawClient) error {
	start := fmt.Sprintf(`{"name":"rounds","input":{"queue":"q%d","node":"domain:%s"}}`, number, seededDomain(number))
	if _, err := agent.expect("start_workflow", start, "state", "running"); err != nil {
		return err
	}
	next := fmt.Sprintf(`{"queue":"q%d","wait_seconds":50}`, number)
	for round := range roundsPerRun + 1 {
		leased, err := agent.expect("next_task", next, "task.attempt", "1")
		if err != nil {
			return err
		}
		state := "running"
		if round == roundsPerRun {
			state = "completed"
		}
		result := `{"task_id":` + leased.Get("task.task_id").Raw + `,"result":{"ok":true}}`
		if _, err := agent.expect("complete_task", result, "state", state); err != nil {
			return err
		}
	}
	return nil
}

// measureIdle records the share of one core that the server and PostgreSQL use while nobody calls.
func (s benchServer) measureIdle(label string) {
	if statFields(s.server.Process.Pid) == nil {
		s.b.Skip("CPU time is read from /proc, which needs Linux")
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

// postmaster returns the id of PostgreSQL's main process, whose children serve the connections.
func (s benchServer) postmaster(url string) int {
	conn, err := pgx.Connect(s.b.Context(), url)
	require.NoError(s.b, err)
	defer conn.Close(s.b.Context())
	return statFields(int(conn.PgConn().PID()))[parentField]
}

// These are positions in /proc/PID/stat, counted from after the command's name. Four CPU times start at timesField:
// user and system time of the process, and of its children that have exited.
const parentField, timesField, ticksPerSecond = 1, 11, 100

// statFields returns the fields of /proc/PID/stat that follow the command's name, or nil if the process has ended.
func statFields(pid int) (numbers []int) {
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

// cpuSeconds returns the CPU time that a process and its children have used.
func (s benchServer) cpuSeconds(pid int) (seconds float64) {
	entries, err := os.ReadDir("/proc")
	require.NoError(s.b, err)
	for _, entry := range entries {
		other, _ := strconv.Atoi(entry.Name()) // 0 is no process
		if numbers := statFields(other); len(numbers) > 0 && (other == pid || numbers[parentField] == pid) {
			for _, ticks := range numbers[timesField : timesField+4] {
				seconds += float64(ticks) / ticksPerSecond
			}
		}
	}
	return seconds
}
