package runs

import (
	"cmp"
	"context"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
)

const defaultCallTimeout = 5 * time.Minute

// Operation is a function that a remote worker offers to callers.
//
// Definition (copied here by go generate):
//
//	type Operation struct {
//		// ID is the name by which it is called, such as dns.resolve.
//		ID          string `json:"operationId"`
//		Description string `json:"description,omitempty"`
//		// InputSchema and OutputSchema are optional JSON Schemas, against which each call is checked.
//		InputSchema  Value `json:"inputSchema,omitempty"`
//		OutputSchema Value `json:"outputSchema,omitempty"`
//		// Errors lists the codes that it may fail with, in addition to those of the call protocol.
//		Errors []DeclaredError `json:"errors,omitempty"`
//		// AgentID is the agent that owns the name. The server sets it.
//		AgentID string `json:"agentId,omitempty"`
//		// Workers is the number of connections that currently serve it. The server sets it.
//		Workers int `json:"workers"`
//	}
type Operation = lifecycle.Operation

// DeclaredError is an error code that an operation may fail with.
//
// Definition (copied here by go generate):
//
//	type DeclaredError struct {
//		Code        string `json:"code"`
//		Description string `json:"description,omitempty"`
//	}
type DeclaredError = lifecycle.DeclaredError

// Operations returns the operations that have been registered in the session's workspace, ordered by id. It includes
// those that currently have no connected worker.
func (r *Runs) Operations(ctx context.Context, s *conductor.Session) ([]*Operation, error) {
	return layer.Read(ctx, r.manager.Host, s.Workspace(), func(tx *layer.Tx) ([]*Operation, error) {
		return lifecycle.Operations(tx), nil
	})
}

// CallRequest is the argument of [Runs.Call].
type CallRequest struct {
	// OperationID names a registered operation.
	OperationID string
	// Input must match the operation's input schema, if it has one.
	Input Value
	// ParentID, if set, makes the call a child of that run.
	ParentID string
	// Within is how long the call may take, including any time in the queue. The default is five minutes.
	Within time.Duration
}

// Call starts a run that one of the operation's workers carries out. The worker may be connected to any server that
// shares the store. Call returns as soon as the run is stored; use [Runs.Read] to wait for its output.
func (r *Runs) Call(ctx context.Context, s *conductor.Session, request CallRequest) (*Summary, error) {
	if err := cmp.Or(
		model.CheckName("operationId", request.OperationID),
		model.CheckName("parentRequestId", request.ParentID),
		layer.CheckValue("input", request.Input),
	); err != nil {
		return nil, err
	}
	operation, err := layer.Read(ctx, r.manager.Host, s.Workspace(), func(tx *layer.Tx) (*Operation, error) {
		if operation := lifecycle.LoadOperation(tx, request.OperationID); operation != nil {
			return operation, nil
		}
		return nil, lifecycle.NoWorker(request.OperationID)
	})
	if err != nil {
		return nil, err
	}
	if err := checkWriter(s, "call remote operations"); err != nil {
		return nil, err
	}
	if err := admit.CheckAgainst("input", operation.InputSchema, request.Input); err != nil {
		return nil, err
	}
	id := lifecycle.NewID(s.Identity(), "", "")
	timeout := min(cmp.Or(request.Within, defaultCallTimeout), maxDeadline)
	return lifecycle.Write(ctx, r.manager, s.Workspace(), func(uow *lifecycle.UnitOfWork) (*Summary, error) {
		call := &lifecycle.Run{ID: id, Name: operation.ID, ParentID: request.ParentID, DeadlineAt: uow.Now.Add(timeout)}
		run, err := uow.StartCall(s.Identity(), call, request.Input)
		if err != nil {
			return nil, err
		}
		return &finalizeAndReply(uow, run, true).Summary, nil
	})
}
