package conductor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

var echoOperation = runs.Operation{ID: "echo"}

func TestAWorkerWhoseServerIsGoneLosesItsCalls(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.serving(echoOperation)
		call := r.call(runs.CallRequest{OperationID: "echo"})
		requireStatus(t, conductor.ValidationError, errorOf(r.tryFinish(call)))
		requireStatus(t, conductor.NotFound, r.runs.Worker(r.Session).Answer(t.Context(), call, runs.Value("1"), nil))
		r.world.pass(16 * time.Second)
		assert.Contains(t, r.ended(call).Error.Message, "stopped answering")
		requireStatus(t, conductor.NotFound, errorOf(r.runs.Call(t.Context(), r.Session, runs.CallRequest{OperationID: "echo"})))
		assert.Empty(t, r.world.rows("default")["alarms"])
	})
}

func TestAQueuedCallKeepsItsDeadlineAndOutlivesItsWorker(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		r.start("holder")
		first := r.serving(echoOperation)
		r.serving(runs.Operation{ID: "other"})
		moved, hurried := r.call(runs.CallRequest{OperationID: "echo"}), r.call(runs.CallRequest{OperationID: "other", Within: time.Millisecond})
		assert.Equal(t, "TIMEOUT", r.ended(hurried).Reason)
		second := r.serving(echoOperation)
		require.NoError(t, first.Close(t.Context()))
		orphan := r.call(runs.CallRequest{OperationID: "echo"})
		r.finish("holder")
		r.start("next", `"priority":1`)
		require.NoError(t, second.Answer(t.Context(), moved, runs.Value("7"), nil))
		assert.Equal(t, "7", string(r.read(moved).Output))
		require.NoError(t, second.Close(t.Context()))
		assert.Contains(t, r.read(orphan).Error.Message, "before the call left the queue")
		assert.Empty(t, r.world.rows("default")["worker_calls"])
	})
}

func TestAnOperationBelongsToWhoRegisteredIt(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		register := func(r runner, operations ...runs.Operation) error {
			return r.runs.Worker(r.Session).Register(t.Context(), operations)
		}
		worker, bob, admin := r.serving(echoOperation), r.as("bob", "editor"), r.as("root", "admin")
		requireStatus(t, conductor.PermissionDenied, register(admin, echoOperation))
		require.NoError(t, worker.Close(t.Context()))
		requireStatus(t, conductor.PermissionDenied, register(bob, runs.Operation{ID: "free"}, echoOperation))
		requireStatus(t, conductor.PermissionDenied, register(r.as("eve", "readonly"), runs.Operation{ID: "free"}))
		requireStatus(t, conductor.LimitExceeded, register(bob, each(numbered(1000, "op%d"), func(id string) runs.Operation { return runs.Operation{ID: id} })...))
		for _, bad := range []string{`{"operationId":"a b"}`, `{"operationId":"a","inputSchema":{"type":7}}`, `{"operationId":"a","errors":[{}]}`} {
			requireStatus(t, conductor.ValidationError, register(bob, parsed[runs.Operation]("%s", bad)))
		}
		require.NoError(t, register(admin, parsed[runs.Operation](`{"operationId":"echo","inputSchema":null,"agentId":"forged"}`)))
		operations, err := r.runs.Operations(t.Context(), r.Session)
		require.NoError(t, err)
		assert.Equal(t, []*runs.Operation{{ID: "echo", AgentID: "root", Workers: 1}}, operations)
	})
}
