package conductor

import "context"

// Gathered is the same type as [Subgraph].
//
// Deprecated: Use Subgraph.
type Gathered = Subgraph

// Gather is the same as [Session.ReadSubgraph].
//
// Deprecated: Use ReadSubgraph.
func (s *Session) Gather(ctx context.Context, ids []string, keep func(Entity) bool) (*Gathered, error) {
	return s.ReadSubgraph(ctx, ids, keep)
}

// Derivation is the same type as [DerivedBatch].
//
// Deprecated: Use DerivedBatch.
type Derivation = DerivedBatch

// Derive is the same as [Session.ReadModifyWrite].
//
// Deprecated: Use ReadModifyWrite.
func (s *Session) Derive(ctx context.Context, d Derivation) (*Result, error) {
	return s.ReadModifyWrite(ctx, d)
}
