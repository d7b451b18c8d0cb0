package conductor

import "graphconductor/conductor/internal/layer"

// The layers reach the engine's insides this way, so that no user's program can.
func init() {
	layer.HostOf = func(engine any) *layer.Host {
		e := engine.(*Engine)
		return &layer.Host{Store: e.store, Sequencer: e.sequencer, Log: e.log, Refusal: e.refusal, Watch: e.watchers.add, Closed: e.closed}
	}
}
