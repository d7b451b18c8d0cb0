package resources

import (
	"context"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"graphconductor/conductor"
)

// maxSubscriptions limits the subscriptions of one session, over all its subscriptions/listen requests.
const maxSubscriptions = 256

// notificationChannel is where a session receives notifications. It also serves as the key of a session, since
// sessions of the current MCP revision have no id.
type notificationChannel = chan<- mcp.JSONRPCNotification

// subscriber is a receiver of updates: a session of an older MCP revision, or one subscriptions/listen request.
type subscriber struct {
	out      notificationChannel
	listenID any
	// muted holds updates back until a subscriptions/listen has been acknowledged.
	muted bool
	// subscriptions is keyed by the URI as the client spelt it. It is nil once the subscriber has gone.
	subscriptions map[string]*subscription
}

// subscription is one subscriber's interest in one URI.
type subscription struct {
	subscriber *subscriber
	uri        string
	topic      topic
	who        conductor.Identity
	session    *conductor.Session

	// seen is the digest of the content that the subscriber knows. If pending is set, it has yet to be notified of
	// it.
	seen    digest
	pending bool
	// checkedAt is the head at which seen was last confirmed.
	checkedAt *conductor.Head
}

// hub keeps all subscriptions. Its lock guards them and their subscribers, and is never held during a read of the
// store or a send that could block.
type hub struct {
	readDigest func(context.Context, conductor.Identity, topic) (digest, bool)
	running    sync.WaitGroup

	mu     sync.Mutex
	closed bool
	// watchers is keyed by workspace, and has an entry while that workspace has a subscription.
	watchers map[string]*watcher
	sessions map[notificationChannel]*subscriber
	// counts holds the number of subscriptions of each session.
	counts map[notificationChannel]int
}

func newHub(readDigest func(context.Context, conductor.Identity, topic) (digest, bool)) *hub {
	return &hub{
		readDigest: readDigest,
		watchers:   map[string]*watcher{},
		sessions:   map[notificationChannel]*subscriber{},
		counts:     map[notificationChannel]int{},
	}
}

func (h *hub) close() {
	h.mu.Lock()
	h.closed = true
	for _, w := range h.watchers {
		w.stop()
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

// drop removes a subscriber with all its subscriptions.
func (h *hub) drop(to *subscriber) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range to.subscriptions {
		h.removeLocked(s)
	}
	to.subscriptions = nil
	if h.sessions[to.out] == to {
		delete(h.sessions, to.out)
	}
}

// hasRoom reports whether the subscriber is live, and either has this subscription or is below its limit.
func (h *hub) hasRoom(to *subscriber, uri string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.hasRoomLocked(to, uri)
}

func (h *hub) hasRoomLocked(to *subscriber, uri string) bool {
	if h.closed || to == nil || to.subscriptions == nil {
		return false
	}
	return to.subscriptions[uri] != nil || h.counts[to.out] < maxSubscriptions
}

// add registers a subscription, and starts its workspace's watcher if there is none. It reports whether the
// subscriber now has the subscription.
func (h *hub) add(to *subscriber, s *subscription) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.hasRoomLocked(to, s.uri) {
		return false
	}
	if old := to.subscriptions[s.uri]; old != nil {
		if s.uri == listKey { // the client has just read the list again
			old.seen = s.seen
		}
		return true
	}
	w := h.watchers[s.topic.workspace]
	if w == nil {
		w = h.startWatcher(s)
		h.watchers[s.topic.workspace] = w
	}
	if w.topics[s.topic] == nil {
		w.topics[s.topic] = map[*subscription]bool{}
	}
	s.subscriber = to
	to.subscriptions[s.uri] = s
	w.topics[s.topic][s] = true
	h.counts[to.out]++
	w.wake() // something may have changed since seen was read
	return true
}

func (h *hub) remove(to *subscriber, uri string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if to != nil && to.subscriptions[uri] != nil {
		h.removeLocked(to.subscriptions[uri])
	}
}

// removeLocked removes a subscription, and stops its watcher if it was the last one.
func (h *hub) removeLocked(s *subscription) {
	delete(s.subscriber.subscriptions, s.uri)
	h.counts[s.subscriber.out]--
	if h.counts[s.subscriber.out] == 0 {
		delete(h.counts, s.subscriber.out)
	}
	w := h.watchers[s.topic.workspace]
	delete(w.topics[s.topic], s)
	if len(w.topics[s.topic]) == 0 {
		delete(w.topics, s.topic)
	}
	if len(w.topics) == 0 {
		w.stop()
		delete(h.watchers, s.topic.workspace)
	}
}

func (h *hub) unmute(to *subscriber) {
	h.mu.Lock()
	defer h.mu.Unlock()
	to.muted = false
	for _, s := range to.subscriptions {
		h.watchers[s.topic.workspace].wake()
	}
}

// recordRead compares what a client has just read with what the topic's subscribers know, and notifies them if it
// differs. Otherwise a client that read content that came and went between two checks, such as a short claim, would
// never learn that it is gone. sum is called only if the topic has subscribers.
func (h *hub) recordRead(about topic, sum func() (digest, bool)) {
	h.mu.Lock()
	w := h.watchers[about.workspace]
	subscribed := w != nil && len(w.topics[about]) > 0
	h.mu.Unlock()
	if !subscribed {
		return
	}
	read, known := sum()
	h.mu.Lock()
	defer h.mu.Unlock()
	for s := range w.topics[about] {
		if known && s.seen != read {
			s.pending, s.checkedAt = true, nil
			w.wake()
		}
	}
}

// send queues a notification without blocking, and reports whether it did. It leaves half of the session's buffer
// free for mcp-go, which drops its own messages when the buffer is full.
func (s *subscription) send() bool {
	if s.subscriber.muted || len(s.subscriber.out) > cap(s.subscriber.out)/2 {
		return false
	}
	message := mcp.Notification{Method: mcp.MethodNotificationResourcesListChanged}
	if !s.topic.list {
		message.Method = mcp.MethodNotificationResourceUpdated
		message.Params.AdditionalFields = map[string]any{"uri": s.uri}
	}
	if s.subscriber.listenID != nil {
		message.Params.Meta = map[string]any{mcp.MetaKeySubscriptionID: s.subscriber.listenID}
	}
	select {
	case s.subscriber.out <- mcp.JSONRPCNotification{JSONRPC: mcp.JSONRPC_VERSION, Notification: message}:
		return true
	default:
		return false
	}
}
