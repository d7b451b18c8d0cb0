package workflows

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/blueprint"
)

const (
	// maxQueueDepth is the number of open tasks at which a flow's queue refuses further messages.
	maxQueueDepth = 100_000
	// maxHops is how many processors a message may pass through. It stops a message from circulating forever in a
	// flow whose queues form a loop.
	maxHops = 100
)

// message identifies a piece of work as it passes through a flow. Each processor replaces the message's body, but its
// id and its correlation id stay the same.
type message struct {
	flow, id, correlationID string
	// hops counts the processors that the message has passed through.
	hops int
	// digest is a hash of the body that was first sent. It is used to detect an idempotency key that is reused for
	// a different body.
	digest string
}

// envelope is a message's body together with the queue that it is to be put in.
type envelope struct {
	queue string
	body  Value
	// isResponse is true if the body answers a request. A copy is then left in the queue for the request's sender,
	// even if processors read the queue too.
	isResponse bool
}

// checkQueueDepths returns a refusal if any of the envelopes is addressed to a full queue. It must be called before
// the transaction's first write, because a request cannot be refused after that.
func checkQueueDepths(tx *layer.Tx, envelopes []envelope) error {
	for _, e := range envelopes {
		if q := queues.get(tx, e.queue); q != nil && q.Depth >= maxQueueDepth {
			return model.OverLimit("the queue "+e.queue, "tasks", maxQueueDepth,
				"Wait for it to drain, then send this again.")
		}
	}
	return nil
}

// enqueue puts each envelope's body in its queue, and returns the names of those queues. Every processor that reads
// a queue gets its own task. If no processor reads it, one task is created that any agent can lease.
func (m message) enqueue(tx *layer.Tx, envelopes []envelope) (sentTo []string) {
	for _, e := range envelopes {
		q := queues.get(tx, e.queue)
		if q == nil {
			continue // The queue was removed when its flow stopped, so the message is dropped.
		}
		processors := q.processorsFor(m.flow)
		if len(processors) == 0 || e.isResponse {
			processors = append(processors, blueprint.Processor{})
		}
		for _, processor := range processors {
			m.newTask(tx, e, processor).save(tx)
		}
		q.Depth += int64(len(processors))
		queues.put(tx, q.Name, q)
		sentTo = append(sentTo, q.Name)
	}
	return sentTo
}

// processorsFor returns the distinct processors that read the queue, ordered by name. If several flows share a
// processor, it prefers the configuration that the named flow gave it.
func (q *queue) processorsFor(flowName string) []blueprint.Processor {
	byName := map[string]blueprint.Processor{}
	for _, r := range q.Readers {
		if _, seen := byName[r.Processor.Name]; !seen || r.Flow == flowName {
			byName[r.Processor.Name] = r.Processor
		}
	}
	return slicesx.Map(slices.Sorted(maps.Keys(byName)), func(name string) blueprint.Processor { return byName[name] })
}

// newTask returns the task that asks a processor to handle an envelope's body. The task is not stored yet.
func (m message) newTask(tx *layer.Tx, e envelope, processor blueprint.Processor) *storedTask {
	t := newTask(tx, Task{
		Queue:         e.queue,
		Prompt:        gjson.GetBytes(processor.Settings, "prompt").Str,
		CorrelationID: m.correlationID,
		Flow:          m.flow,
		MessageID:     m.id,
		Message:       e.body,
		Processor:     processor.Name,
		Settings:      processor.Settings,
		Queues:        processor.Queues,
	})
	t.Hops, t.Digest = m.hops, m.digest
	t.Route = &blueprint.Processor{Output: processor.Output, Replies: processor.Replies}
	return t
}

// completeFlowTask closes a flow's task, and sends its result or error and any further messages to the next queues.
// It returns the names of those queues.
func completeFlowTask(tx *layer.Tx, t *storedTask, request CompleteRequest) (sentTo []string, _ error) {
	envelopes := routeResult(t, request)
	for _, key := range slices.Sorted(maps.Keys(request.Send)) {
		if t.Queues[key] == "" {
			return nil, model.Invalid("send", "The keys are: "+joinKeys(t.Queues)+".",
				"%s is none of the processor's queues", model.Quoted(key))
		}
		envelopes = append(envelopes, envelope{queue: t.Queues[key], body: request.Send[key]})
	}
	if t.Hops >= maxHops && len(envelopes) > 0 && request.Error == "" {
		return nil, model.OverLimit("the message", "processors", maxHops,
			"The message is in a loop. Complete it with an error.")
	}
	if err := checkQueueDepths(tx, envelopes); err != nil {
		return nil, err
	}
	t.close(tx, closedByCompletion)
	m := message{flow: t.Flow, id: t.MessageID, correlationID: t.CorrelationID, hops: t.Hops + 1, digest: t.Digest}
	return m.enqueue(tx, envelopes), nil
}

// routeResult returns the envelope for the result or error of a flow's task, if it has anywhere to go. A result goes
// to the processor's output queue. An error goes there too if the processor answers requests, so that the sender
// sees it, and otherwise to the flow's queue for failed messages.
func routeResult(t *storedTask, request CompleteRequest) []envelope {
	switch route := t.Route; {
	case request.Error != "" && route.Replies:
		body := Value(jsonx.Encode(map[string]string{"error": request.Error}))
		return []envelope{{queue: route.Output, body: body, isResponse: true}}
	case request.Error != "" && t.Queue != failedQueue(t.Flow):
		body := map[string]any{"error": request.Error, "processor": t.Processor, "queue": t.Queue, "message": t.Message}
		return []envelope{{queue: failedQueue(t.Flow), body: Value(jsonx.Encode(body))}}
	case route.Output != "" && (len(request.Result) > 0 || route.Replies):
		body := Value(cmp.Or(string(request.Result), "{}"))
		return []envelope{{queue: route.Output, body: body, isResponse: route.Replies}}
	}
	return nil
}
