// Package conductor is the engine of Graph Conductor. It lets many agents write one knowledge graph at the same time
// without losing each other's updates, records every write in a journal, and can undo any of them later.
//
// The package knows nothing of MCP or HTTP. The built-in servers are thin layers over it, and the JSON form of its
// requests and replies is that of the MCP tools. Two further packages build on it: [graphconductor/conductor/runs] adds
// deadlines, aborts and webhooks, and [graphconductor/conductor/workflows] runs multi-step workflows.
//
// # Opening an engine
//
// [Open] returns an [Engine] for the store that a [Config] names: a folder, which holds a SQLite database, or a
// PostgreSQL database. It creates or migrates the store as needed. Any number of processes may open the same store.
// A program needs one Engine, and calls [Engine.Close] when it is done.
//
// # Sessions
//
// A store holds any number of workspaces, and each is a separate graph with its own journal. [Engine.Session] binds an
// [Identity] to one workspace, and the resulting [Session] has a method for each thing that the caller can do.
//
// The identity's [Role] says what it may write. The engine trusts the identity that it is given: build one yourself,
// with a role from [Engine.Role], or get one for a bearer token from [Engine.Authenticate].
//
// # Writing
//
// [Session.Submit] applies a [Command] completely or not at all, and returns once the outcome is durable. Each applied
// command becomes one [Event] in the journal. Events are numbered 1, 2, 3 and so on, and that number is called the seq.
// Three optional fields of a command make it safe to write alongside others:
//
//   - IdempotencyKey makes resending harmless. A repeat has the status [Duplicate] and applies nothing.
//   - ExpectedVersions refuses the command with [VersionConflict] if an entity has changed since you read it.
//   - CorrelationID groups the commands of one task into a run, which can be reverted as a whole.
//
// [Session.ReadModifyWrite] computes a batch inside the commit, and [Session.Importer] loads a graph of any size.
//
// # Claims
//
// A claim reserves a region of the graph for a limited time. Take one with [Session.Claim], send its id with your
// commands, and end it with [Session.ReleaseClaim]. Meanwhile, other writes to the region are refused with
// [RegionBusy], or wait in a queue if their command sets Queue. A claim never blocks a read.
//
// # Reading the present and the past
//
// [Session.ReadNode], [Session.ReadRegion], [Session.Search] and [Session.FindPaths] read the graph. Each sees every
// write that finished before it began. Long lists come in pages; see [Page].
//
// Put a [Moment] in a request to read the graph as it was at an earlier seq or time. [Session.Timeline] lists the
// events, [Session.Diff] compares two points in history, and [Session.Watch] signals new commits.
//
// # Reverting
//
// [Session.RevertRun] undoes a run, and [Session.RevertEvent] undoes one event. Both keep what others have written
// since, and refuse with [RevertConflict] if that work depends on what would be undone. A revert is itself an event,
// so reverting it redoes the original work.
//
// # Errors
//
// Every error from a Session is an [*Error], also called a refusal, unless your own callback returned it. It has a
// [Status] for programs to act on, a message that says what went wrong, and a hint that says what to do next.
// [StatusOf] returns the status of any error:
//
//	result, err := session.Submit(ctx, command)
//	if conductor.StatusOf(err) == conductor.VersionConflict {
//		// Read the entity again, and resend the command with its new version.
//	}
//
// After [Unavailable], a write may or may not have been applied. Resend it with the same idempotency key.
package conductor

//go:generate go run graphconductor/internal/release/aliasdoc
