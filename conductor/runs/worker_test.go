package runs_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

var echoOperation = runs.Operation{ID: "echo"}

func TestAWorkerWhoseServerIsGoneLosesItsCalls(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.RegisterWorker(echoOperation)
		call := r.Call(runs.CallRequest{OperationID: "echo"})
		RequireStatus(t, conductor.ValidationError, ErrorOf(r.TryFinish(call)))
		RequireStatus(t, conductor.NotFound, r.Runs.Worker(r.Session).Answer(t.Context(), call, runs.Value("1"), nil))
		r.Env.Advance(16 * time.Second)
		assert.Contains(t, r.AwaitEnd(call).Error.Message, "stopped answering")
		RequireStatus(t, conductor.NotFound,
			ErrorOf(r.Runs.Call(t.Context(), r.Session, runs.CallRequest{OperationID: "echo"})))
		assert.Empty(t, r.Env.Rows("default")["alarms"])
	})
}

func TestAQueuedCallKeepsItsDeadlineAndOutlivesItsWorker(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		r.Start("holder")
		first := r.RegisterWorker(echoOperation)
		r.RegisterWorker(runs.Operation{ID: "other"})
		moved := r.Call(runs.CallRequest{OperationID: "echo"})
		hurried := r.Call(runs.CallRequest{OperationID: "other", Within: time.Millisecond})
		assert.Equal(t, "TIMEOUT", r.AwaitEnd(hurried).Reason)
		second := r.RegisterWorker(echoOperation)
		require.NoError(t, first.Close(t.Context()))
		orphan := r.Call(runs.CallRequest{OperationID: "echo"})
		r.Finish("holder")
		r.Start("next", `"priority":1`)
		require.NoError(t, second.Answer(t.Context(), moved, runs.Value("7"), nil))
		assert.Equal(t, "7", string(r.Read(moved).Output))
		require.NoError(t, second.Close(t.Context()))
		assert.Contains(t, r.Read(orphan).Error.Message, "before the call left the queue")
		assert.Empty(t, r.Env.Rows("default")["worker_calls"])
	})
}

func TestAnOperationBelongsToWhoRegisteredIt(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		register := func(r RunClient, operations ...runs.Operation) error {
			return r.Runs.Worker(r.Session).Register(t.Context(), operations)
		}
		worker, bob, admin := r.RegisterWorker(echoOperation), r.As("bob", "editor"), r.As("root", "admin")
		RequireStatus(t, conductor.PermissionDenied, register(admin, echoOperation))
		require.NoError(t, worker.Close(t.Context()))
		RequireStatus(t, conductor.PermissionDenied, register(bob, runs.Operation{ID: "free"}, echoOperation))
		RequireStatus(t, conductor.PermissionDenied, register(r.As("eve", "readonly"), runs.Operation{ID: "free"}))
		RequireStatus(t, conductor.LimitExceeded, register(bob,
			slicesx.Map(Numbered(1000, "op%d"), func(id string) runs.Operation { return runs.Operation{ID: id} })...))
		for _, bad := range []string{
			`{"operationId":"a b"}`, `{"operationId":"a","inputSchema":{"type":7}}`,
			`{"operationId":"a","errors":[{}]}`,
		} {
			RequireStatus(t, conductor.ValidationError, register(bob, FromJSON[runs.Operation]("%s", bad)))
		}
		require.NoError(t,
			register(admin, FromJSON[runs.Operation](`{"operationId":"echo","inputSchema":null,"agentId":"forged"}`)))
		operations, err := r.Runs.Operations(t.Context(), r.Session)
		require.NoError(t, err)
		assert.Equal(t, []*runs.Operation{{ID: "echo", AgentID: "root", Workers: 1}}, operations)
	})
}
