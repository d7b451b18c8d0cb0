package workflows

import (
	"cmp"
	"maps"
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/blueprint"
)

// queue is the record of a message queue that one or more running flows use. It is stored as JSON. The messages
// themselves are stored as tasks.
type queue struct {
	Name string `json:"name"`
	// Flows names the flows that use the queue. The queue is removed when the last of them stops.
	Flows []string `json:"flows"`
	// Readers lists the processors that take their input from the queue. A processor that several flows share
	// appears once for each flow, because the flows may give it different parameters.
	Readers []reader `json:"readers,omitempty"`
	// Depth counts the open tasks that flows have put in the queue.
	Depth int64 `json:"depth"`
}

// reader is a processor that takes its input from a queue, as one flow has configured it.
type reader struct {
	Flow      string              `json:"flow"`
	Processor blueprint.Processor `json:"processor"`
}

// failedQueue returns the name of a flow's queue for failed messages. A message goes there when an agent reports an
// error for it and its processor has no response queue through which to tell the sender.
func failedQueue(flowName string) string { return "failed:" + flowName }

// startFlow creates a flow from a blueprint, and registers the flow with each of its queues. If an identical flow of
// that name is already running, it changes nothing and replies DUPLICATE.
func startFlow(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	f, err := expandBlueprint(tx, request)
	if err != nil {
		return nil, err
	}
	if running := flows.get(tx, request.Name); running != nil {
		f.Change = running.Change // Who started the flow and when must not affect the comparison below.
		if !jsonx.Equal(jsonx.Encode(running), jsonx.Encode(f)) {
			return nil, model.Refuse(model.AlreadyExists, "Stop it first, or use another name.",
				"flow %s is running with another blueprint or other parameters", request.Name)
		}
		return &Managed{Status: conductor.Duplicate, Flow: withQueueDepths(tx, running)}, nil
	}
	f.Change = changeBy(tx, s)
	if err := flows.putWithinLimit(tx, f.Name, f); err != nil {
		return nil, err
	}
	reply := &Managed{Status: conductor.Success}
	for _, name := range slices.Sorted(maps.Keys(f.Queues)) {
		q := cmp.Or(queues.get(tx, name), &queue{Name: name})
		q.Flows = append(q.Flows, f.Name)
		for _, processor := range f.Processors {
			if processor.Input != name {
				continue
			}
			q.Readers = append(q.Readers, reader{f.Name, processor})
			if !processor.Shared && len(q.Flows) > 1 {
				reply.Notice = "Flow " + q.Flows[0] + " also uses " + model.Quoted(name) + ", so their messages mix. " +
					"To keep them apart, put {id} in the queue's name."
			}
		}
		queues.put(tx, name, q)
	}
	reply.Flow = withQueueDepths(tx, f)
	return reply, nil
}

// expandBlueprint fills in the requested blueprint with the flow's name and parameters, and returns the resulting
// flow without storing it.
func expandBlueprint(tx *layer.Tx, request ManageRequest) (*Flow, error) {
	if err := checkName("blueprint", request.Blueprint); err != nil {
		return nil, err
	}
	stored, err := blueprints.require(tx, "blueprint", request.Blueprint)
	if err != nil {
		return nil, err
	}
	template := layer.Must(blueprint.Parse(stored.Definition))
	values, err := resolveParameters(tx, template.Parameters, request.Parameters)
	if err != nil {
		return nil, err
	}
	instance, err := template.Expand(tx.Workspace.Name, request.Name, stored.Name, values)
	if err != nil {
		return nil, asInvalid("blueprint", "Fix the blueprint, or the parameters that go into its names.", err)
	}
	f := &Flow{
		Name:       request.Name,
		Blueprint:  stored.Name,
		Parameters: values,
		Interfaces: instance.Interfaces,
		Processors: instance.Processors,
		Queues:     map[string]int64{failedQueue(request.Name): 0},
	}
	for _, name := range instance.Queues {
		f.Queues[name] = 0
	}
	return f, nil
}

// withQueueDepths sets each entry of f.Queues to the current number of open tasks in that queue, and returns f.
func withQueueDepths(tx *layer.Tx, f *Flow) *Flow {
	for name := range f.Queues {
		f.Queues[name] = queues.get(tx, name).Depth
	}
	return f
}

// stopFlow removes a flow. It also removes the queues that no other flow uses, and deletes the tasks of the
// processors that no other flow has.
func stopFlow(tx *layer.Tx, _ *conductor.Session, request ManageRequest) (*Managed, error) {
	f, err := flows.require(tx, "name", request.Name)
	if err != nil {
		return nil, err
	}
	reply := &Managed{Status: conductor.Success}
	for _, name := range slices.Sorted(maps.Keys(f.Queues)) {
		q := queues.get(tx, name)
		reply.DroppedTasks += q.removeFlow(tx, f.Name)
		if len(q.Flows) > 0 {
			queues.put(tx, name, q)
			reply.KeptQueues = append(reply.KeptQueues, name)
		} else {
			queues.remove(tx, name)
			reply.RemovedQueues = append(reply.RemovedQueues, name)
		}
	}
	flows.remove(tx, f.Name)
	return reply, nil
}

// removeFlow unregisters a flow from the queue, deletes the queue's tasks that no remaining flow would process, and
// returns how many it deleted. The caller must store or remove the queue's record afterwards.
func (q *queue) removeFlow(tx *layer.Tx, flowName string) (dropped int64) {
	q.Flows = slices.DeleteFunc(q.Flows, func(name string) bool { return name == flowName })
	q.Readers = slices.DeleteFunc(q.Readers, func(r reader) bool { return r.Flow == flowName })
	// A workflow's agent step can use a queue of the same name. Its tasks have no message id, and must be kept.
	orphans := " FROM agent_tasks WHERE workspace = $1 AND queue = $2 AND message_id <> ''"
	args := []any{q.Name}
	if len(q.Flows) > 0 {
		// Keep the tasks of the remaining processors, and the tasks that are not meant for any processor.
		kept := append(slicesx.Map(q.Readers, func(r reader) string { return r.Processor.Name }), "")
		orphans += " AND processor NOT IN (SELECT l.value FROM TEXTS($3))"
		args = append(args, jsonx.List(kept))
	}
	dropped = layer.Value[int64](tx, "SELECT count(*)"+orphans, args...)
	tx.Exec("DELETE"+orphans, args...)
	q.Depth -= dropped
	return dropped
}
