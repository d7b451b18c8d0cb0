package conductor

import "graphconductor/conductor/internal/layer"

// LayerHandle returns the handle through which the runs and workflows packages reach the engine's store and
// sequencer. The handle has no exported fields or methods, and only an internal package can open it, so it is of
// no use to other programs and does not make the engine's internals part of the public API.
func (e *Engine) LayerHandle() layer.EngineHandle {
	return layer.NewEngineHandle(layer.Engine{
		Store:     e.store,
		Sequencer: e.sequencer,
		Log:       e.log,
		Refusal:   e.refusal,
		Watch:     e.watchers.add,
		Closed:    e.closed,
	})
}
