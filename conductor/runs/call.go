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

const defaultCallTime = 5 * time.Minute

// Operation is what a remote worker offers.
type Operation = lifecycle.Operation

// DeclaredError is one way in which an operation can fail.
type DeclaredError = lifecycle.DeclaredError

// Operations lists those that workers have registered, connected or not.
func (r *Runs) Operations(ctx context.Context, s *conductor.Session) ([]*Operation, error) {
	return layer.Read(ctx, r.keeper.Host, s.Workspace(), func(tx *layer.Tx) ([]*Operation, error) { return lifecycle.Operations(tx), nil })
}

// CallRequest asks for a remote operation.
type CallRequest struct {
	OperationID string
	Input       Value
	ParentID    string
	// Within is how long it may take, queueing included. The default is five minutes.
	Within time.Duration
}

// Call starts a run that one of the operation's workers serves, on whichever server it is connected to.
// Read waits for its end.
func (r *Runs) Call(ctx context.Context, s *conductor.Session, request CallRequest) (*Summary, error) {
	if err := cmp.Or(model.CheckName("operationId", request.OperationID), model.CheckName("parentRequestId", request.ParentID), layer.CheckValue("input", request.Input)); err != nil {
		return nil, err
	}
	operation, err := layer.Read(ctx, r.keeper.Host, s.Workspace(), func(tx *layer.Tx) (*Operation, error) {
		if operation := lifecycle.LoadOperation(tx, request.OperationID); operation != nil {
			return operation, nil
		}
		return nil, lifecycle.NoWorker(request.OperationID)
	})
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(mustWrite(s, "call remote operations"), admit.CheckAgainst("input", operation.InputSchema, request.Input)); err != nil {
		return nil, err
	}
	id := lifecycle.NewID(s.Identity(), "", "")
	return lifecycle.Write(ctx, r.keeper, s.Workspace(), func(book *lifecycle.Book) (*Summary, error) {
		deadline := book.Now.Add(min(cmp.Or(request.Within, defaultCallTime), longestDeadline))
		run, err := book.StartCall(s.Identity(), &lifecycle.Run{ID: id, Name: operation.ID, ParentID: request.ParentID, DeadlineAt: deadline}, request.Input)
		if err != nil {
			return nil, err
		}
		return &standing(book, run, true).Summary, nil
	})
}
