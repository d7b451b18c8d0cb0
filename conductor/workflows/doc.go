// Package workflows coordinates work that passes between agents, tools and people. It is an optional layer on top of
// package runs. The server never calls a language model: agents pull their work from queues.
//
// Create the layer with [New], and then call [Workflows.Start]. Every error from a method that takes a session is a
// [*conductor.Error].
//
// # Workflows
//
// A workflow is a [Graph] of steps and transitions. [Workflows.Edit] changes its draft, and [Workflows.Publish] stores
// an immutable version. A version is started by [Workflows.Run] or by one of its triggers: a cron schedule, a change
// in the knowledge graph, or an event sent with [Workflows.Emit].
//
// Each execution of a workflow is a run, so it counts towards the cap on concurrent runs, and it can be read, aborted
// and reverted like any other. [Workflows.Trace] shows its steps. An execution is at one step at a time, and the
// step's kind says what it waits for:
//
//   - An agent step puts a [Task] in a queue. An agent leases the task with [Workflows.Next], and answers it with
//     [Workflows.Complete].
//   - An action step calls either an [Action] in the server's process or a remote worker's operation. The call is
//     made with the rights of the identity that published the version.
//   - A human step opens an [Await], which is a question to a user or to the holders of a [Role]. They find it with
//     [Workflows.Awaits], and answer it with [Workflows.Respond].
//   - A timer step waits for a fixed time.
//
// When a step ends, its result is added to the execution's context, which is a JSON object that later steps and
// transition guards can read. The graph then selects the next step. A step that fails or times out takes its fallback
// transition, and fails the run if it has none.
//
// # Flows
//
// A flow is a long-lived pipeline of processors that are connected by queues. It is started from a [Blueprint] with
// [Workflows.Manage]. [Workflows.Send] puts a message into a flow. Each processor that reads the message's queue gets
// it as a [Task], and the task's result is sent on to the processor's output queue.
//
// # How an execution is driven
//
// No goroutine belongs to an execution. Its state is one record in the store, which holds its context and its current
// step. Whenever something happens to it, such as a task being completed, a person answering or a timeout passing,
// the transaction that handles the event loads the record into a driver. The driver ends the current step if it can,
// enters the next one, creates that step's task, await or call, and saves the record. All of this commits together,
// so a crash cannot lose or repeat a transition, and any process that shares the store can handle the next event.
//
// Waiting is done with alarms, which are rows in the store that make some process run a handler at a given time. Each
// execution has one alarm. It is set to the time of the current step's next retry, reminder or timeout, and is moved
// to the present when the run starts or ends, a child run ends, or the holders of an awaited role change.
//
// An Action is the only work that happens outside a transaction. The driver stores that an attempt has begun, sets
// the alarm a few seconds ahead as a lease, and calls the Action after the commit. The lease is renewed during the
// call. If the process dies, the alarm fires and another process calls the Action again with the same input.
package workflows
