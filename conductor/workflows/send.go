package workflows

import (
	"cmp"
	"context"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// SendRequest is the argument of [Workflows.Send]. It names a running flow and one of that flow's interfaces.
type SendRequest struct {
	Flow           string  `json:"flow"`
	Interface      string  `json:"interface"`
	Message        Value   `json:"message"`
	WaitSeconds    float64 `json:"wait_seconds,omitempty" jsonschema_description:"For a request: wait this long (at most 50) for the response."`
	CorrelationID  string  `json:"correlation_id,omitempty" jsonschema_description:"Handed to each processor for its writes. Default: a new one."`
	IdempotencyKey string  `json:"idempotency_key,omitempty" jsonschema_description:"A resend with the same key sends nothing, and can wait for the response again."`
}

// Sent is the reply of [Workflows.Send].
type Sent struct {
	// Status is SUCCESS, or DUPLICATE if the message had already been sent with the same idempotency key.
	Status    conductor.Status `json:"status"`
	MessageID string           `json:"message_id"`
	// CorrelationID is given to every processor that handles the message, to put on its writes.
	CorrelationID string `json:"correlation_id"`
	// Queue is the queue that the message was put in.
	Queue string `json:"queue"`
	// ResponseQueue is the queue in which the response will arrive. It is empty if the interface gives no response.
	ResponseQueue string `json:"response_queue,omitempty"`
	// Response is the flow's response, if it arrived within the request's WaitSeconds.
	Response Value `json:"response,omitempty"`
	// Notice says how to get the response later, if it has not arrived.
	Notice string `json:"notice,omitempty"`
}

// Send puts a message into a flow through one of its interfaces. If the interface gives a response, Send waits up to
// WaitSeconds for it. Sending the request again with the same idempotency key only waits for the response again.
func (w *Workflows) Send(ctx context.Context, s *conductor.Session, request SendRequest) (*Sent, error) {
	wait, err := layer.CheckWait(request.WaitSeconds)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(
		checkName("flow", request.Flow),
		layer.CheckValue("message", request.Message),
		model.CheckName("correlation_id", request.CorrelationID),
		model.CheckName("idempotency_key", request.IdempotencyKey),
	); err != nil {
		return nil, err
	}
	key := cmp.Or(request.IdempotencyKey, model.NewNonce())
	m := message{
		flow:          request.Flow,
		id:            "msg_" + admit.Digest(s.Identity().Agent, request.Flow, request.Interface, key)[:20],
		correlationID: lifecycle.NewID(s.Identity(), request.CorrelationID, ""),
		digest:        admit.Digest(jsonx.Canonical(jsonx.Encode(request.Message))),
	}
	sent, err := write(ctx, w, s, "send to flows", func(uow *lifecycle.UnitOfWork) (*Sent, error) {
		return m.send(uow.Tx, request)
	})
	if err != nil || sent.ResponseQueue == "" {
		return sent, err
	}
	return w.collectResponse(ctx, s, sent, wait)
}

// send puts the message in the request queue of the flow's interface. If tasks with the message's id exist already,
// the request is a resend, and nothing is enqueued.
func (m message) send(tx *layer.Tx, request SendRequest) (*Sent, error) {
	f, err := flows.require(tx, "flow", request.Flow)
	if err != nil {
		return nil, err
	}
	entry, known := f.Interfaces[request.Interface]
	if !known {
		return nil, model.Invalid("interface", "Use one of: "+joinKeys(f.Interfaces)+".",
			"flow %s has no %s", f.Name, model.Quoted(request.Interface))
	}
	sent := &Sent{
		Status:        conductor.Success,
		MessageID:     m.id,
		CorrelationID: m.correlationID,
		Queue:         entry.Request,
		ResponseQueue: entry.Response,
	}
	if earlier := tasksOfMessage(tx, m.id); len(earlier) > 0 {
		if earlier[0].Digest != m.digest {
			return nil, keyReusedError(request.IdempotencyKey, "message")
		}
		sent.Status, sent.CorrelationID = conductor.Duplicate, earlier[0].CorrelationID
		return sent, nil
	}
	envelopes := []envelope{{queue: entry.Request, body: Value(jsonx.Encode(request.Message))}}
	if err := checkQueueDepths(tx, envelopes); err != nil {
		return nil, err
	}
	m.enqueue(tx, envelopes)
	return sent, nil
}

// collectResponse waits for the response to a message that has been sent. If the response arrives in time, it takes
// the response out of its queue and adds it to the reply.
func (w *Workflows) collectResponse(
	ctx context.Context, s *conductor.Session, sent *Sent, wait time.Duration,
) (*Sent, error) {
	var response *storedTask
	err := w.manager.WaitUntil(ctx, s.Workspace(), wait, func() (_ bool, err error) {
		response, err = read(ctx, w, s, func(tx *layer.Tx) (*storedTask, error) { return sent.findResponse(tx), nil })
		return response != nil, err
	})
	if response == nil {
		sent.Notice = "There is no response yet. Send this again with its idempotency_key and wait_seconds, " +
			"or take it from response_queue with next_task."
		return sent, err
	}
	return write(ctx, w, s, "send to flows", func(uow *lifecycle.UnitOfWork) (*Sent, error) {
		if t := loadTask(uow.Tx, response.ID); t != nil {
			t.close(uow.Tx, "its caller took it")
		}
		sent.Response = response.Message
		return sent, nil
	})
}

// findResponse returns the task that holds the response to the sent message, or nil if there is none yet. That task
// is in the response queue, is not meant for any processor, and has passed through at least one processor.
func (s *Sent) findResponse(tx *layer.Tx) *storedTask {
	for _, t := range tasksOfMessage(tx, s.MessageID) {
		if t.Queue == s.ResponseQueue && t.Processor == "" && t.Hops > 0 {
			return t
		}
	}
	return nil
}

// tasksOfMessage returns all the stored tasks that carry a flow's message, including those that are closed.
func tasksOfMessage(tx *layer.Tx, messageID string) []*storedTask {
	return layer.Records[storedTask](tx, selectTasks+" AND message_id = $2", messageID)
}
