package conductor

import (
	"context"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
)

// Facts gives the Operations function of a [DerivedBatch] read access to the graph inside the commit. It is valid only
// until that function returns.
//
// Definition (copied here by go generate):
//
//	type Facts struct {
//		// Has unexported fields.
//	}
//
//	// EdgesFrom returns the edges that start at a node.
//	func (f Facts) EdgesFrom(id string) []Entity
//
//	// Node returns the node with exactly that id, or nil. It does not normalise the id or follow merges.
//	func (f Facts) Node(id string) *Entity
//
//	// Types returns the workspace's entity types.
//	func (f Facts) Types() *schemas.Registry
type Facts = decide.Facts

// DerivedBatch is a batch whose operations depend on the current graph, such as "create the nodes that are missing". It
// is the argument of [Session.ReadModifyWrite].
type DerivedBatch struct {
	// Nodes lists the nodes that Operations will read, and EdgesOf the nodes whose edges it will read, so that the
	// engine can load them in advance.
	Nodes, EdgesOf []string
	// CorrelationID and Note have the same meaning as in a Command.
	CorrelationID, Note string
	// Operations computes the batch. It runs under the workspace's lock, so it must be quick and do no I/O. It may be
	// called several times, at first with incomplete facts, and only the last call counts. Any error that it returns
	// must be an *Error.
	Operations func(Facts) ([]Operation, error)
}

// ReadModifyWrite computes a batch from the graph and applies it in the same transaction, so no other write can come in
// between. The batch is checked like any other, except that a new node may have an unknown entity type, which is then
// defined without a schema. If the batch has no operations, there is no event and the result is nil.
func (s *Session) ReadModifyWrite(ctx context.Context, d DerivedBatch) (*Result, error) {
	if err := s.requireWriter("write"); err != nil {
		return nil, err
	}
	derive := func(facts Facts) (*Command, error) {
		operations, err := d.Operations(facts)
		if err != nil || len(operations) == 0 {
			return nil, err
		}
		return &Command{
			Type: model.BatchMutation, Payload: Payload{Operations: operations},
			CorrelationID: d.CorrelationID, Note: d.Note,
		}, nil
	}
	job := sequencer.Job{Weight: len(d.Nodes), Want: func(need *model.Need) {
		need.Entities = append(need.Entities, d.Nodes...)
		need.EdgesOf = append(need.EdgesOf, d.EdgesOf...)
	}}
	nonce := model.NewNonce()
	return observed(s, model.BatchMutation, func() (*Result, error) {
		return write(ctx, s, job, func(state *decide.State) (*Result, error) {
			return state.ReadModifyWrite(s.who, nonce, derive)
		})
	})
}
