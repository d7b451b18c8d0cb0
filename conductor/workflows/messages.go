package workflows

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/blueprint"
)

const (
	mostQueuedMessages = 100_000
	// mostHops stops a message that goes round in a blueprint.
	mostHops = 100
)

// message is what passes through a flow. Its id and its run stay the same from processor to processor.
type message struct {
	flow, id, correlationID string
	hops                    int
	// digest is that of the body which its caller sent.
	digest string
}

// letter is a message's body on its way to one queue.
type letter struct {
	queue string
	body  Value
	// isResponse keeps a copy for the caller even if processors read the queue too.
	isResponse bool
}

// post gives each processor that reads a queue its own task, or leaves one for whoever asks. It refuses before it writes.
func (m message) post(tx *layer.Tx, letters []letter, first func()) (sentTo []string, _ error) {
	for _, l := range letters {
		if q := queues.get(tx, l.queue); q != nil && q.Depth >= mostQueuedMessages {
			return nil, model.OverLimit("the queue "+l.queue, "tasks", mostQueuedMessages, "Wait for it to drain, then send this again.")
		}
	}
	first()
	for _, l := range letters {
		q := queues.get(tx, l.queue)
		if q == nil {
			continue // its flow was stopped
		}
		readers := q.readersFor(m.flow)
		if len(readers) == 0 || l.isResponse {
			readers = append(readers, blueprint.Processor{})
		}
		for _, processor := range readers {
			m.task(tx, l, processor).save(tx)
		}
		q.Depth += int64(len(readers))
		queues.put(tx, q.Name, q)
		sentTo = append(sentTo, q.Name)
	}
	return sentTo, nil
}

// readersFor returns each processor once, as the message's own flow has it if it does.
func (q *queue) readersFor(flowName string) []blueprint.Processor {
	byName := map[string]blueprint.Processor{}
	for _, r := range q.Readers {
		if _, seen := byName[r.Processor.Name]; !seen || r.Flow == flowName {
			byName[r.Processor.Name] = r.Processor
		}
	}
	return slicesx.Map(slices.Sorted(maps.Keys(byName)), func(name string) blueprint.Processor { return byName[name] })
}

func (m message) task(tx *layer.Tx, l letter, processor blueprint.Processor) *task {
	t := newTask(tx, Task{
		Queue: l.queue, Prompt: gjson.GetBytes(processor.Settings, "prompt").Str, CorrelationID: m.correlationID, Flow: m.flow, MessageID: m.id,
		Message: l.body, Processor: processor.Name, Settings: processor.Settings, Queues: processor.Queues,
	})
	t.Hops, t.Digest, t.Route = m.hops, m.digest, &blueprint.Processor{Output: processor.Output, Replies: processor.Replies}
	return t
}

// forward closes a flow's task and sends its result on.
func forward(tx *layer.Tx, t *task, request CompleteRequest) (sentTo []string, _ error) {
	var letters []letter
	switch route := t.Route; {
	case request.Error != "" && route.Replies:
		letters = append(letters, letter{route.Output, Value(jsonx.Encode(map[string]string{"error": request.Error})), true})
	case request.Error != "" && t.Queue != failedQueue(t.Flow):
		failure := map[string]any{"error": request.Error, "processor": t.Processor, "queue": t.Queue, "message": t.Message}
		letters = append(letters, letter{queue: failedQueue(t.Flow), body: Value(jsonx.Encode(failure))})
	case route.Output != "" && (len(request.Result) > 0 || route.Replies):
		letters = append(letters, letter{route.Output, Value(cmp.Or(string(request.Result), "{}")), route.Replies})
	}
	for _, key := range slices.Sorted(maps.Keys(request.Send)) {
		if t.Queues[key] == "" {
			return nil, model.Invalid("send", "The keys are: "+strings.Join(slices.Sorted(maps.Keys(t.Queues)), ", ")+".", "%s is none of the processor's queues", model.Quoted(key))
		}
		letters = append(letters, letter{queue: t.Queues[key], body: request.Send[key]})
	}
	if t.Hops >= mostHops && len(letters) > 0 && request.Error == "" {
		return nil, model.OverLimit("the message", "processors", mostHops, "It is going round. Complete it with an error.")
	}
	return message{t.Flow, t.MessageID, t.CorrelationID, t.Hops + 1, t.Digest}.post(tx, letters, func() { t.close(tx, "it was completed with another result") })
}

// SendRequest puts work into a flow.
type SendRequest struct {
	Flow           string  `json:"flow"`
	Interface      string  `json:"interface"`
	Message        Value   `json:"message"`
	WaitSeconds    float64 `json:"wait_seconds,omitempty" jsonschema_description:"For a request: wait this long (at most 50) for the response."`
	CorrelationID  string  `json:"correlation_id,omitempty" jsonschema_description:"Handed to each processor for its writes. Default: a new one."`
	IdempotencyKey string  `json:"idempotency_key,omitempty" jsonschema_description:"A resend with the same key sends nothing, and can wait for the response again."`
}

// Sent names a message, and holds the response if one came in time.
type Sent struct {
	Status        conductor.Status `json:"status"`
	MessageID     string           `json:"message_id"`
	CorrelationID string           `json:"correlation_id"`
	Queue         string           `json:"queue"`
	ResponseQueue string           `json:"response_queue,omitempty"`
	Response      Value            `json:"response,omitempty"`
	Notice        string           `json:"notice,omitempty"`
}

func tasksOf(tx *layer.Tx, messageID string) []*task {
	return layer.Records[task](tx, selectTasks+" AND message_id = $2", messageID)
}

// Send puts a message on one of a flow's interfaces.
func (w *Workflows) Send(ctx context.Context, s *conductor.Session, request SendRequest) (*Sent, error) {
	wait, err := layer.CheckWait(request.WaitSeconds)
	err = cmp.Or(err, checkName("flow", request.Flow), layer.CheckValue("message", request.Message),
		model.CheckName("correlation_id", request.CorrelationID), model.CheckName("idempotency_key", request.IdempotencyKey))
	if err != nil {
		return nil, err
	}
	m := message{flow: request.Flow, correlationID: lifecycle.NewID(s.Identity(), request.CorrelationID, ""), digest: admit.Digest(jsonx.Canonical(jsonx.Encode(request.Message)))}
	m.id = "msg_" + admit.Digest(s.Identity().Agent, request.Flow, request.Interface, cmp.Or(request.IdempotencyKey, model.NewNonce()))[:20]
	sent, err := write(ctx, w, s, "send to flows", func(book *lifecycle.Book) (*Sent, error) { return m.send(book.Tx, request) })
	if err != nil || sent.ResponseQueue == "" {
		return sent, err
	}
	var response *task
	err = w.keeper.Await(ctx, s.Workspace(), wait, func() (_ bool, err error) {
		response, err = read(ctx, w, s, func(tx *layer.Tx) (*task, error) { return sent.response(tx), nil })
		return response != nil, err
	})
	if response == nil {
		sent.Notice = "There is no response yet. Send this again with its idempotency_key and wait_seconds, or take it from response_queue with next_task."
		return sent, err
	}
	return write(ctx, w, s, "send to flows", func(book *lifecycle.Book) (*Sent, error) {
		if t := loadTask(book.Tx, response.ID); t != nil {
			t.close(book.Tx, "its caller took it")
		}
		sent.Response = response.Message
		return sent, nil
	})
}

func (m message) send(tx *layer.Tx, request SendRequest) (*Sent, error) {
	f, err := flows.need(tx, "flow", request.Flow)
	if err != nil {
		return nil, err
	}
	door, known := f.Interfaces[request.Interface]
	if !known {
		return nil, model.Invalid("interface", "Use one of: "+strings.Join(slices.Sorted(maps.Keys(f.Interfaces)), ", ")+".", "flow %s has no %s", f.Name, model.Quoted(request.Interface))
	}
	sent := &Sent{Status: conductor.Success, MessageID: m.id, CorrelationID: m.correlationID, Queue: door.Request, ResponseQueue: door.Response}
	if earlier := tasksOf(tx, m.id); len(earlier) > 0 {
		if earlier[0].Digest != m.digest {
			return nil, keyReused(request.IdempotencyKey, "message")
		}
		sent.Status, sent.CorrelationID = conductor.Duplicate, earlier[0].CorrelationID
		return sent, nil
	}
	_, err = m.post(tx, []letter{{queue: door.Request, body: Value(jsonx.Encode(request.Message))}}, func() {})
	return sent, err
}

func (s *Sent) response(tx *layer.Tx) *task {
	for _, t := range tasksOf(tx, s.MessageID) {
		if t.Queue == s.ResponseQueue && t.Processor == "" && t.Hops > 0 {
			return t
		}
	}
	return nil
}
