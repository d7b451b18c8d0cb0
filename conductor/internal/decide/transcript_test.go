package decide_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

// TestTranscripts runs the files in testdata. Each case is a directive, its input, a "----" line and the expected
// output. After a deliberate change of behaviour, run
//
//	go test ./conductor/internal/decide -rewrite
//
// and review the diff. The method of each directive describes its arguments; "reset" starts an empty workspace.
//
// A directive runs as the agent that as=NAME names, by default ann. The agents ann, bob and cy are editors, and root
// is an admin. With the argument "details", a refusal also prints its hint and details. With "loads", the output
// starts with the rows that the decision asked for.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		s := newScript(t)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "reset" {
				s = newScript(t)
				return "ok"
			}
			return s.run(t, d)
		})
	})
}

var directives = map[string]func(*script) string{
	"agent": (*script).defineAgent, "configure": (*script).configure, "advance": (*script).advance,
	"run-status": (*script).setRunStatus, "end-run": (*script).endRun, "define-type": (*script).defineType,

	"submit": (*script).submit, "revert": (*script).revert,
	"claim": (*script).claim, "renew": (*script).renew, "release": (*script).release,
	"sweep": (*script).sweep, "fail": (*script).fail, "cancel": (*script).cancel,
	"reprioritise": (*script).reprioritise, "retry": (*script).retry, "dismiss": (*script).dismiss,

	"graph": (*script).printGraph, "journal": (*script).printJournal,
	"claims": (*script).printClaims, "commands": (*script).printCommands,
}

// script is the state of one transcript.
type script struct {
	store  *memoryStore
	agents map[string]model.Identity
	nonces int
	// commandIDs maps the names that the transcript gave to stored commands to their generated ids.
	commandIDs map[string]string

	// These belong to the directive that is running.
	t        *testing.T
	d        *datadriven.TestData
	usedArgs map[string]bool
}

func newScript(t *testing.T) *script {
	s := &script{t: t, store: newMemoryStore(), agents: map[string]model.Identity{}, commandIDs: map[string]string{}}
	for name, role := range map[string]string{"ann": "editor", "bob": "editor", "cy": "editor", "root": "admin"} {
		s.agents[name] = model.Identity{Agent: name, Role: s.role(role)}
	}
	return s
}

func (s *script) run(t *testing.T, d *datadriven.TestData) string {
	s.t, s.d, s.usedArgs = t, d, map[string]bool{}
	require.Contains(t, directives, d.Cmd, d.Pos)
	output := directives[d.Cmd](s)
	if s.flag("loads") {
		output = formatLoads(s.store.loads) + output
	}
	for _, arg := range d.CmdArgs {
		require.True(t, s.usedArgs[arg.Key], "%s: %s did not use the argument %q", d.Pos, d.Cmd, arg.Key)
	}
	return s.shortenIDs(output)
}

func (s *script) flag(name string) bool {
	s.usedArgs[name] = true
	return s.d.HasArg(name)
}

func (s *script) list(name string) []string {
	s.usedArgs[name] = true
	arg, _ := s.d.Arg(name)
	return arg.Vals
}

func (s *script) text(name string) string { return strings.Join(s.list(name), ",") }

func (s *script) number(name string) int64 {
	n, err := strconv.ParseInt(cmp.Or(s.text(name), "0"), 10, 64)
	require.NoError(s.t, err, s.d.Pos)
	return n
}

func (s *script) duration(name string) time.Duration {
	d, err := time.ParseDuration(cmp.Or(s.text(name), "0"))
	require.NoError(s.t, err, s.d.Pos)
	return d
}

func (s *script) who() model.Identity {
	name := cmp.Or(s.text("as"), "ann")
	require.Contains(s.t, s.agents, name, s.d.Pos)
	return s.agents[name]
}

func (s *script) role(name string) model.Role {
	roles := model.BuiltinRoles()
	i := slices.IndexFunc(roles, func(role model.Role) bool { return role.Name == name })
	require.NotEqual(s.t, -1, i, "there is no role %q", name)
	return roles[i]
}

// nonce returns a new nonce. Some ids use only its first eight characters, so those must differ.
func (s *script) nonce() string {
	s.nonces++
	return fmt.Sprintf("%08dtest", s.nonces)
}

// commandID returns the id of the stored command that command=NAME names.
func (s *script) commandID() string {
	return cmp.Or(s.commandIDs[s.text("command")], s.text("command"))
}

// defineAgent adds an agent: name=NAME role=ROLE [types=(TYPE, ...)].
func (s *script) defineAgent() string {
	name := s.text("name")
	s.agents[name] = model.Identity{Agent: name, Role: s.role(s.text("role")), EntityTypes: s.list("types")}
	return "ok"
}

// configure sets the workspace's settings: [require-versions].
func (s *script) configure() string {
	s.store.workspace.RequireVersions = s.flag("require-versions")
	return "ok"
}

// advance moves the clock, which otherwise stands still: by=DURATION.
func (s *script) advance() string {
	s.store.now = s.store.now.Add(s.duration("by"))
	return "now " + formatTime(s.store.now.Time())
}

// setRunStatus makes a correlation id a started run: run=ID state=STATE [deadline=DURATION].
func (s *script) setRunStatus() string {
	status := model.RunStatus{ID: s.text("run"), State: s.text("state")}
	if deadline := s.duration("deadline"); deadline != 0 {
		status.DeadlineAt = s.store.now.Add(deadline)
	}
	s.store.runs[status.ID] = status
	s.store.workspace.Runs++
	return "ok"
}

// endRun does what the runs layer does to abort a run: run=ID.
func (s *script) endRun() string {
	run, cancelled := s.text("run"), 0
	s.store.runs[run] = model.RunStatus{ID: run, State: model.RunAborted}
	s.store.transact(s.t, func(state *decide.State) {
		state.AddLoaded(model.Need{}, model.Loaded{Commands: s.store.commandsIn(model.StateQueued)})
		state.ReleaseRun(run, s.who().Agent)
		cancelled = state.CancelRuns(map[string]bool{run: true})
	})
	return fmt.Sprintf("queued commands cancelled: %d", cancelled)
}

// defineType defines a custom type: name=NAME [key=PROPERTY], with its JSON Schema as the input.
func (s *script) defineType() string {
	definition := schemas.Definition{Name: s.text("name"), Key: s.text("key"), Schema: json.RawMessage(s.d.Input)}
	compiled, err := schemas.Compile(definition)
	require.NoError(s.t, err, s.d.Pos)
	op, err := decideAlone(s.t, s.store, func(state *decide.State) (string, error) {
		_, op, err := state.DefineType(s.who(), compiled)
		return op, err
	})
	if err != nil {
		return s.formatRefusal(err)
	}
	return op
}

// submit sends a command. Each line of the input is "[REF:] COMMAND_TYPE PAYLOAD", and several lines form a batch.
//
// The arguments run, key, claim, expect=(ID=VERSION, ...), targets, queue, priority, ttl, force and dry-run set the
// command's fields. "external" sets that option, "backlog" sets State.Backlog, and name=NAME names the command if it
// is queued or dead-lettered.
func (s *script) submit() string {
	plan, err := admit.Command(s.parseCommand(), s.store.types, s.nonce())
	require.NoError(s.t, err, s.d.Pos)
	result, err := decideAlone(s.t, s.store, func(state *decide.State) (*model.Result, error) {
		state.Backlog = s.flag("backlog")
		if s.flag("external") {
			return state.SubmitWith(s.who(), plan, decide.SubmitOptions{External: true})
		}
		return state.Submit(s.who(), plan)
	})
	if name := s.text("name"); name != "" {
		if refusal, refused := errors.AsType[*model.Error](err); refused {
			s.commandIDs[name], _ = refusal.Details["command_id"].(string)
		} else {
			s.commandIDs[name] = result.CommandID
		}
		require.NotEmpty(s.t, s.commandIDs[name], "%s: the command was not stored: %v", s.d.Pos, err)
	}
	return s.formatResult(result, err)
}

func (s *script) parseCommand() model.Command {
	command := model.Command{
		CorrelationID: s.text("run"), IdempotencyKey: s.text("key"), ClaimID: s.text("claim"),
		TargetNodeIDs: s.list("targets"), Queue: s.flag("queue"), Priority: s.number("priority"),
		TTLSeconds: s.duration("ttl").Seconds(), Force: s.flag("force"), DryRun: s.flag("dry-run"),
		ExpectedVersions: map[string]int64{},
	}
	for _, pair := range s.list("expect") {
		id, text, _ := strings.Cut(pair, "=")
		version, err := strconv.ParseInt(text, 10, 64)
		require.NoError(s.t, err, s.d.Pos)
		command.ExpectedVersions[id] = version
	}
	var operations []model.Operation
	for line := range strings.Lines(s.d.Input) {
		operations = append(operations, s.parseOperation(line))
	}
	if len(operations) == 1 {
		command.Type, command.Payload = operations[0].Type, operations[0].Payload
	} else {
		command.Type, command.Payload.Operations = model.BatchMutation, operations
	}
	return command
}

func (s *script) parseOperation(line string) model.Operation {
	var operation model.Operation
	word, payload, _ := strings.Cut(line, " ")
	if ref, isRef := strings.CutSuffix(word, ":"); isRef {
		operation.Ref = ref
		word, payload, _ = strings.Cut(payload, " ")
	}
	operation.Type = word
	decoder := json.NewDecoder(strings.NewReader(payload))
	decoder.DisallowUnknownFields()
	require.NoError(s.t, decoder.Decode(&operation.Payload), s.d.Pos)
	return operation
}

// revert undoes a run or an event: run=ID or seq=N, [on-conflict=abort|keep|force] [claim=ID] [dry-run].
func (s *script) revert() string {
	request := &decide.RevertRequest{
		Run: s.text("run"), EventID: s.store.events[s.number("seq")].ID, ClaimID: s.text("claim"),
		OnConflict: cmp.Or(s.text("on-conflict"), decide.Abort), DryRun: s.flag("dry-run"), Nonce: s.nonce(),
	}
	request.Events = decide.EventsToRevert(slices.DeleteFunc(sortedCopies(s.store.events), func(e *model.Event) bool {
		return e.ID != request.EventID && e.CorrelationID != request.Run
	}))
	require.NotEmpty(s.t, request.Events, "%s: there is nothing to revert", s.d.Pos)
	if err := decide.MayRevert(s.who(), request.Events); err != nil {
		return s.formatRefusal(err)
	}
	request.IDs, request.Histories = s.store.historyTails(request.Events)
	return s.formatResult(decideAlone(s.t, s.store, func(state *decide.State) (*model.Result, error) {
		return state.Revert(s.who(), request)
	}))
}

// claim asks for a region: id=clm_NAME, with any of nodes, edges, hops, types, whole, ttl, run and wait. Using an id
// again repeats that request, as a waiting caller does.
func (s *script) claim() string {
	request := model.ClaimRequest{
		NodeIDs: s.list("nodes"), EdgeIDs: s.list("edges"), Hops: int(s.number("hops")), EntityTypes: s.list("types"),
		WholeWorkspace: s.flag("whole"), TTLSeconds: s.duration("ttl").Seconds(), CorrelationID: s.text("run"),
	}
	plan, err := admit.Claim(s.who(), request, s.store.types, strings.TrimPrefix(s.text("id"), "clm_"))
	require.NoError(s.t, err, s.d.Pos)
	return s.formatLease(decideAlone(s.t, s.store, func(state *decide.State) (*model.Lease, error) {
		return state.Claim(s.who(), plan, s.flag("wait"))
	}))
}

// renew extends a claim: id=ID [ttl=DURATION].
func (s *script) renew() string {
	return s.formatLease(decideAlone(s.t, s.store, func(state *decide.State) (*model.Lease, error) {
		return state.Renew(s.who(), s.text("id"), s.duration("ttl"))
	}))
}

// release ends a claim: id=ID [force].
func (s *script) release() string {
	return s.formatLease(decideAlone(s.t, s.store, func(state *decide.State) (*model.Lease, error) {
		return state.Release(s.who(), s.text("id"), s.flag("force"))
	}))
}

// sweep runs the queued commands that are due, which a server does by itself: [lock-timed-out].
func (s *script) sweep() string {
	tried := s.store.sweep(s.t, s.flag("lock-timed-out"))
	return cmp.Or(formatCommands(copiesOf(s.store.commands, tried)), "nothing is due")
}

// fail records that the transaction which ran a queued command failed: command=NAME.
func (s *script) fail() string {
	id := s.commandID()
	s.store.transact(s.t, func(state *decide.State) {
		need := model.Need{Commands: []string{id}}
		state.AddLoaded(need, s.store.load(need))
		state.FailQueued(id, errors.New("disk full"))
	})
	return formatCommands(copiesOf(s.store.commands, []string{id}))
}

// cancel removes a command from the queue: command=NAME.
func (s *script) cancel() string { return s.changeCommand((*decide.State).Cancel) }

// dismiss drops a dead letter: command=NAME.
func (s *script) dismiss() string { return s.changeCommand((*decide.State).Dismiss) }

// reprioritise changes a queued command's priority: command=NAME priority=N.
func (s *script) reprioritise() string {
	return s.changeCommand(func(state *decide.State, who model.Identity, id string) (model.StoredCommand, error) {
		return state.Reprioritise(who, id, s.number("priority"))
	})
}

func (s *script) changeCommand(change func(*decide.State, model.Identity, string) (model.StoredCommand, error)) string {
	stored, err := decideAlone(s.t, s.store, func(state *decide.State) (model.StoredCommand, error) {
		return change(state, s.who(), s.commandID())
	})
	if err != nil {
		return s.formatRefusal(err)
	}
	return formatCommands([]*model.StoredCommand{&stored})
}

// retry applies a dead letter: command=NAME [claim=ID].
func (s *script) retry() string {
	return s.formatResult(decideAlone(s.t, s.store, func(state *decide.State) (*model.Result, error) {
		return state.Retry(s.who(), s.commandID(), s.text("claim"))
	}))
}
