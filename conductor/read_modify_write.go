package conductor

import (
	"context"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
)

// Facts is the graph as a commit finds it. It is valid only during the call that it is passed to.
type Facts = decide.Facts

// DerivedBatch is a batch that depends on what is there, such as "create those that are missing".
type DerivedBatch struct {
	// Nodes and EdgesOf are the ids whose nodes and edges Operations will look at.
	Nodes, EdgesOf      []string
	CorrelationID, Note string
	// Operations runs under the workspace's lock, so it must be quick and do no I/O. It may run several
	// times, also on incomplete facts; the last run counts. An error from it must be an *Error.
	Operations func(Facts) ([]Operation, error)
}

// ReadModifyWrite reads and writes in one step, so it never conflicts with other writers. The batch is checked
// like any other, except that an unknown type of a new node is defined with it, without a schema.
// With no operations there is no event, and the result is nil.
func (s *Session) ReadModifyWrite(ctx context.Context, d DerivedBatch) (*Result, error) {
	if err := s.mustWrite("write"); err != nil {
		return nil, err
	}
	derive := func(facts Facts) (*Command, error) {
		operations, err := d.Operations(facts)
		if len(operations) == 0 {
			return nil, err
		}
		return &Command{Type: model.BatchMutation, Payload: Payload{Operations: operations}, CorrelationID: d.CorrelationID, Note: d.Note}, err
	}
	job := sequencer.Job{Weight: len(d.Nodes), Want: func(need *model.Need) {
		need.Entities, need.EdgesOf = append(need.Entities, d.Nodes...), append(need.EdgesOf, d.EdgesOf...)
	}}
	nonce := model.NewNonce()
	return observed(s, model.BatchMutation, func() (*Result, error) {
		return write(ctx, s, job, func(state *decide.State) (*Result, error) { return state.ReadModifyWrite(s.who, nonce, derive) })
	})
}
