package store

import "context"

// SeqsOfRuns returns the seqs of the events whose correlation id starts with prefix, which must end in ":".
func (v *View) SeqsOfRuns(ctx context.Context, prefix string) ([]int64, error) {
	end := prefix[:len(prefix)-1] + ";" // ';' is the byte after ':'
	return list(ctx, v, scanOne[int64],
		"SELECT seq FROM graph_events WHERE workspace = $1 AND correlation_id >= $2 AND correlation_id < $3",
		prefix, end)
}

// IDsOfEvent returns the ids that an event wrote.
func (v *View) IDsOfEvent(ctx context.Context, seq int64) ([]string, error) {
	return list(ctx, v, scanOne[string], "SELECT id FROM graph_history WHERE workspace = $1 AND seq = $2", seq)
}
