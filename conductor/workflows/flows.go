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

// queue is one that live flows use. Its JSON is stored.
type queue struct {
	Name  string   `json:"name"`
	Flows []string `json:"flows"`
	// Readers has a shared processor once for each flow, since their parameters may differ.
	Readers []reader `json:"readers,omitempty"`
	Depth   int64    `json:"depth"`
}

type reader struct {
	Flow      string              `json:"flow"`
	Processor blueprint.Processor `json:"processor"`
}

// failedQueue takes a flow's messages that an agent gave up on, where no caller waits to be told.
func failedQueue(flowName string) string { return "failed:" + flowName }

func startFlow(tx *layer.Tx, s *conductor.Session, request ManageRequest) (*Managed, error) {
	started, err := expand(tx, request)
	if err != nil {
		return nil, err
	}
	if earlier := flows.get(tx, request.Name); earlier != nil {
		if started.Change = earlier.Change; !jsonx.Equal(jsonx.Encode(earlier), jsonx.Encode(started)) {
			return nil, model.Refuse(model.AlreadyExists, "Stop it first, or use another name.", "flow %s is running with another blueprint or other parameters", request.Name)
		}
		return &Managed{Status: conductor.Duplicate, Flow: withDepths(tx, earlier)}, nil
	}
	if err := flows.checkRoom(tx, request.Name); err != nil {
		return nil, err
	}
	started.Change = changeBy(tx, s)
	flows.put(tx, started.Name, started)
	reply := &Managed{Status: conductor.Success}
	for _, name := range slices.Sorted(maps.Keys(started.Queues)) {
		q := cmp.Or(queues.get(tx, name), &queue{Name: name})
		q.Flows = append(q.Flows, started.Name)
		for _, processor := range started.Processors {
			if processor.Input == name {
				q.Readers = append(q.Readers, reader{started.Name, processor})
				if !processor.Shared && len(q.Flows) > 1 {
					reply.Notice = "Flow " + q.Flows[0] + " also uses " + model.Quoted(name) + ", so their messages mix. To keep them apart, put {id} in the queue's name."
				}
			}
		}
		queues.put(tx, name, q)
	}
	reply.Flow = withDepths(tx, started)
	return reply, nil
}

func expand(tx *layer.Tx, request ManageRequest) (*Flow, error) {
	if err := checkName("blueprint", request.Blueprint); err != nil {
		return nil, err
	}
	stored, err := blueprints.need(tx, "blueprint", request.Blueprint)
	if err != nil {
		return nil, err
	}
	template := layer.Must(blueprint.Parse(stored.Definition))
	values, err := resolve(tx, template.Parameters, request.Parameters)
	if err != nil {
		return nil, err
	}
	instance, err := template.Expand(tx.Workspace.Name, request.Name, stored.Name, values)
	if err != nil {
		return nil, invalid("blueprint", "Mend the blueprint, or the parameters that go into its names.", err)
	}
	started := &Flow{
		Name: request.Name, Blueprint: stored.Name, Parameters: values, Interfaces: instance.Interfaces, Processors: instance.Processors,
		Queues: map[string]int64{failedQueue(request.Name): 0},
	}
	for _, name := range instance.Queues {
		started.Queues[name] = 0
	}
	return started, nil
}

func withDepths(tx *layer.Tx, f *Flow) *Flow {
	for name := range f.Queues {
		f.Queues[name] = queues.get(tx, name).Depth
	}
	return f
}

// stopFlow removes the queues that no other flow uses, and the tasks of processors that end with it.
func stopFlow(tx *layer.Tx, _ *conductor.Session, request ManageRequest) (*Managed, error) {
	stopped, err := flows.need(tx, "name", request.Name)
	if err != nil {
		return nil, err
	}
	reply := &Managed{Status: conductor.Success}
	for _, name := range slices.Sorted(maps.Keys(stopped.Queues)) {
		q := queues.get(tx, name)
		reply.DroppedTasks += q.leave(tx, stopped.Name)
		if len(q.Flows) > 0 {
			queues.put(tx, name, q)
			reply.KeptQueues = append(reply.KeptQueues, name)
		} else {
			queues.remove(tx, name)
			reply.RemovedQueues = append(reply.RemovedQueues, name)
		}
	}
	flows.remove(tx, stopped.Name)
	return reply, nil
}

func (q *queue) leave(tx *layer.Tx, flowName string) (dropped int64) {
	q.Flows = slices.DeleteFunc(q.Flows, func(name string) bool { return name == flowName })
	q.Readers = slices.DeleteFunc(q.Readers, func(r reader) bool { return r.Flow == flowName })
	// A workflow's tasks have no message, and stay even in a queue of the same name.
	unwanted, args := " FROM agent_tasks WHERE workspace = $1 AND queue = $2 AND message_id <> ''", []any{q.Name}
	if len(q.Flows) > 0 {
		kept := append(slicesx.Map(q.Readers, func(r reader) string { return r.Processor.Name }), "")
		unwanted, args = unwanted+" AND processor NOT IN (SELECT l.value FROM TEXTS($3))", append(args, jsonx.List(kept))
	}
	dropped = layer.Value[int64](tx, "SELECT count(*)"+unwanted, args...)
	tx.Exec("DELETE"+unwanted, args...)
	q.Depth -= dropped
	return dropped
}
