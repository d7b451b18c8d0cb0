package store

import "context"

// SeqsOfRuns returns the seqs of the events whose correlation id starts with a prefix that ends in ":".
func (v *View) SeqsOfRuns(ctx context.Context, prefix string) ([]int64, error) {
	return list(ctx, v, scanOne[int64], "SELECT seq FROM graph_events WHERE workspace = $1 AND correlation_id >= $2 AND correlation_id < $3",
		prefix, prefix[:len(prefix)-1]+";")
}

// IDsOfEvent returns the ids that an event wrote.
func (v *View) IDsOfEvent(ctx context.Context, seq int64) ([]string, error) {
	return list(ctx, v, scanOne[string], "SELECT id FROM graph_history WHERE workspace = $1 AND seq = $2", seq)
}
