package resources

import (
	"context"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"graphconductor/conductor"
)

// mostSubscriptions bounds one session, over all of its listens.
const mostSubscriptions = 256

// outlet is where a session takes notifications. It also tells sessions apart, as modern ones
// have no id.
type outlet = chan<- mcp.JSONRPCNotification

// subscriber is a legacy session, or one subscriptions/listen.
type subscriber struct {
	out      outlet
	listenID any
	// muted holds updates back until a listen is acknowledged.
	muted bool
	// subscriptions are by URI as the client spelt it, and nil once the subscriber has gone.
	subscriptions map[string]*subscription
}

type subscription struct {
	to      *subscriber
	uri     string
	topic   topic
	who     conductor.Identity
	session *conductor.Session

	// seen is the content that the subscriber knows of, or is about to be told of if pending.
	seen    digest
	pending bool
	// checkedAt is the head at which seen was last confirmed.
	checkedAt *conductor.Head
}

// hub keeps all subscriptions. Its lock guards them and their subscribers, and is never held
// over a read of the store or a send that could block.
type hub struct {
	fingerprint func(context.Context, conductor.Identity, topic) (digest, bool)
	running     sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	feeds    map[string]*feed
	sessions map[outlet]*subscriber
	load     map[outlet]int
}

func newHub(fingerprint func(context.Context, conductor.Identity, topic) (digest, bool)) *hub {
	return &hub{fingerprint: fingerprint, feeds: map[string]*feed{}, sessions: map[outlet]*subscriber{}, load: map[outlet]int{}}
}

func (h *hub) close() {
	h.mu.Lock()
	h.closed = true
	for _, f := range h.feeds {
		f.stop()
	}
	h.mu.Unlock()
	h.running.Wait()
}

func (h *hub) openSession(session server.ClientSession) {
	out := session.NotificationChannel()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sessions[out] = &subscriber{out: out, subscriptions: map[string]*subscription{}}
}

func (h *hub) subscriberOf(session server.ClientSession) *subscriber {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sessions[session.NotificationChannel()]
}

func (h *hub) closeSession(session server.ClientSession) {
	if to := h.subscriberOf(session); to != nil {
		h.drop(to)
	}
}

func (h *hub) drop(to *subscriber) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range to.subscriptions {
		h.unlink(s)
	}
	if to.subscriptions = nil; h.sessions[to.out] == to {
		delete(h.sessions, to.out)
	}
}

func (h *hub) hasRoom(to *subscriber, uri string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.fits(to, uri)
}

func (h *hub) fits(to *subscriber, uri string) bool {
	return !h.closed && to != nil && to.subscriptions != nil && (to.subscriptions[uri] != nil || h.load[to.out] < mostSubscriptions)
}

// add reports whether the subscriber now has the subscription.
func (h *hub) add(to *subscriber, s *subscription) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.fits(to, s.uri) {
		return false
	}
	if old := to.subscriptions[s.uri]; old != nil {
		if s.uri == listKey { // it has just listed again
			old.seen = s.seen
		}
		return true
	}
	f := h.feeds[s.topic.workspace]
	if f == nil {
		f = h.startFeed(s)
		h.feeds[s.topic.workspace] = f
	}
	if f.topics[s.topic] == nil {
		f.topics[s.topic] = map[*subscription]bool{}
	}
	s.to, to.subscriptions[s.uri], f.topics[s.topic][s] = to, s, true
	h.load[to.out]++
	f.wake() // something may have changed since seen was read
	return true
}

func (h *hub) remove(to *subscriber, uri string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if to != nil && to.subscriptions[uri] != nil {
		h.unlink(to.subscriptions[uri])
	}
}

func (h *hub) unlink(s *subscription) {
	delete(s.to.subscriptions, s.uri)
	if h.load[s.to.out]--; h.load[s.to.out] == 0 {
		delete(h.load, s.to.out)
	}
	f := h.feeds[s.topic.workspace]
	if delete(f.topics[s.topic], s); len(f.topics[s.topic]) == 0 {
		delete(f.topics, s.topic)
	}
	if len(f.topics) == 0 {
		f.stop()
		delete(h.feeds, s.topic.workspace)
	}
}

func (h *hub) unmute(to *subscriber) {
	h.mu.Lock()
	defer h.mu.Unlock()
	to.muted = false
	for _, s := range to.subscriptions {
		h.feeds[s.topic.workspace].wake()
	}
}

// noteRead takes a client's read as a check. Otherwise content that came and went between two
// checks, as a short claim does, would stay with whoever read it meanwhile.
func (h *hub) noteRead(about topic, sum func() (digest, bool)) {
	h.mu.Lock()
	f := h.feeds[about.workspace]
	followed := f != nil && len(f.topics[about]) > 0
	h.mu.Unlock()
	if !followed {
		return
	}
	read, known := sum()
	h.mu.Lock()
	defer h.mu.Unlock()
	for s := range f.topics[about] {
		if known && s.seen != read {
			s.pending, s.checkedAt = true, nil
			f.wake()
		}
	}
}

// send reports whether the notification was queued. It leaves half of the session's buffer to
// mcp-go, which drops its own messages when that is full.
func (s *subscription) send() bool {
	if s.to.muted || len(s.to.out) > cap(s.to.out)/2 {
		return false
	}
	message := mcp.Notification{Method: mcp.MethodNotificationResourcesListChanged}
	if !s.topic.list {
		message.Method, message.Params.AdditionalFields = mcp.MethodNotificationResourceUpdated, map[string]any{"uri": s.uri}
	}
	if s.to.listenID != nil {
		message.Params.Meta = map[string]any{mcp.MetaKeySubscriptionID: s.to.listenID}
	}
	select {
	case s.to.out <- mcp.JSONRPCNotification{JSONRPC: mcp.JSONRPC_VERSION, Notification: message}:
		return true
	default:
		return false
	}
}
