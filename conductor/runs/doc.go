// Package runs manages the life cycle of runs. It is an optional layer on top of a [conductor.Engine].
//
// To the engine, a correlation id is only a label that groups writes. Starting a run with [Runs.Start] gives its
// correlation id a state, and the engine then accepts writes under that id only while the run is active. A
// correlation id that was never started remains a plain label.
//
// A run is queued until its dependencies have completed and its parent has started. A run without a parent also
// needs a free slot under the workspace's cap ([Config.MaxConcurrent]). The run is then running until it completes
// or fails ([Runs.Finish]), passes its deadline, or is aborted together with its descendants ([Runs.Abort]). When it
// ends, its claims are released and its webhook is sent. [Runs.Read] and [Runs.List] report on runs.
//
// A call is a run that a remote worker carries out: see [Runs.Call].
//
// All state is kept in the engine's store, so any number of processes can manage the same runs. Every error from a
// method that takes a session is a [*conductor.Error].
package runs
