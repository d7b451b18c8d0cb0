package resources

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
)

// topic is what a subscription watches. Subscribers to equal topics share one read of it.
type topic struct {
	address
	// list is set if the topic is resources/list instead of an address.
	list bool
	// heldWorkspaces is set if the content depends on which workspaces the caller holds.
	heldWorkspaces string
}

func newTopic(who conductor.Identity, at address) topic {
	if at.kind == nil {
		return topic{address: at, heldWorkspaces: strings.Join(who.Workspaces, "/")}
	}
	return topic{address: at}
}

// listKey takes the place of the URI in a subscription to resources/list.
const listKey = ""

func listSubscription(who conductor.Identity) *subscription {
	about := newTopic(who, address{})
	about.list = true
	return &subscription{uri: listKey, topic: about, who: who}
}

// readDigest reads a topic as who and returns its digest. known is false if the read failed.
func (r *Resources) readDigest(ctx context.Context, who conductor.Identity, about topic) (sum digest, known bool) {
	// This runs outside any request, where a panic would end the process.
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error("cannot check a subscribed resource", "uri", about.String(), "panic", cause)
		}
	}()
	if about.list {
		listed, err := r.list(ctx, who)
		return digestOf(&view{state: listed}, err)
	}
	return digestOf(r.view(ctx, who, about.address))
}

// newSubscription checks that the caller may subscribe to a URI. For a URI of another scheme it returns nil and no
// error: such a subscription is accepted, but never notified.
func (r *Resources) newSubscription(ctx context.Context, uri string) (*subscription, error) {
	if !strings.HasPrefix(uri, scheme) {
		return nil, nil
	}
	at, err := r.parseAddress(uri)
	if err != nil {
		return nil, err
	}
	who := r.identify(ctx)
	session, err := r.engine.Session(who, at.workspace)
	if err != nil {
		return nil, err
	}
	return &subscription{uri: uri, topic: newTopic(who, at), who: who, session: session}, nil
}

// startSubscription reads the current content and adds the subscription. It reports whether the subscriber had room.
func (r *Resources) startSubscription(ctx context.Context, to *subscriber, s *subscription) bool {
	if !r.hub.hasRoom(to, s.uri) {
		return false
	}
	s.seen, _ = r.readDigest(ctx, s.who, s.topic) // if this read fails, the first check counts as a change
	return r.hub.add(to, s)
}

func (r *Resources) addSubscriptionHooks(hooks *server.Hooks) {
	hooks.AddOnRegisterSession(func(_ context.Context, session server.ClientSession) { r.hub.openSession(session) })
	hooks.AddOnUnregisterSession(func(_ context.Context, session server.ClientSession) { r.hub.closeSession(session) })
	hooks.AddOnRequestInitialization(r.checkSubscribe)
	hooks.AddAfterSubscribe(func(ctx context.Context, _ any, request *mcp.SubscribeRequest, _ *mcp.EmptyResult) {
		if s, _ := r.newSubscription(ctx, request.Params.URI); s != nil { // checkSubscribe has reported any error
			r.startSubscription(ctx, r.legacySubscriber(ctx), s)
		}
	})
	hooks.AddAfterUnsubscribe(func(ctx context.Context, _ any, request *mcp.UnsubscribeRequest, _ *mcp.EmptyResult) {
		r.hub.remove(r.legacySubscriber(ctx), request.Params.URI)
	})
	hooks.AddBeforeSubscriptionsListen(r.listen)
}

// legacySubscriber returns the subscriber for the request's session in an older MCP revision. It returns nil if the
// request has no registered session, in which case no notification could reach it.
func (r *Resources) legacySubscriber(ctx context.Context) *subscriber {
	if session := server.ClientSessionFromContext(ctx); session != nil {
		return r.hub.subscriberOf(session)
	}
	return nil
}

// checkSubscribe refuses a resources/subscribe that would never deliver an update. It runs as the request's first
// hook, because no later one can return an error.
func (r *Resources) checkSubscribe(ctx context.Context, _ any, message any) error {
	raw, _ := message.(json.RawMessage)
	if gjson.GetBytes(raw, "method").Str != string(mcp.MethodResourcesSubscribe) {
		return nil
	}
	if mcp.IsModernProtocol(gjson.GetBytes(raw, "params._meta."+gjson.Escape(mcp.MetaKeyProtocolVersion)).Str) {
		return nil // mcp-go answers that this revision has no such method
	}
	s, err := r.newSubscription(ctx, gjson.GetBytes(raw, "params.uri").Str)
	switch to := r.legacySubscriber(ctx); {
	case err != nil:
		return errors.New(explain(err))
	case s == nil:
		return nil
	case to == nil:
		return errors.New(explain(conductor.Refuse(conductor.ValidationError,
			"Initialize again, or use subscriptions/listen.", "this request has no live session to notify")))
	case !r.hub.hasRoom(to, s.uri):
		return errors.New(explain(conductor.Refuse(conductor.LimitExceeded,
			"Unsubscribe from some, or subscribe to a region or the timeline instead.",
			"a session is limited to %d subscriptions", maxSubscriptions)))
	}
	return nil
}

// subscribeToList subscribes a session of an older MCP revision to changes of the list that it has just read. In the
// current revision a client subscribes explicitly, so the read is only recorded.
func (r *Resources) subscribeToList(ctx context.Context, who conductor.Identity, listed []mcp.Resource) {
	s := listSubscription(who)
	s.seen, _ = digestOf(&view{state: listed}, nil)
	if server.IsModernRequest(ctx) {
		r.hub.recordRead(s.topic, func() (digest, bool) { return s.seen, true })
	} else {
		r.hub.add(r.legacySubscriber(ctx), s)
	}
}

// listen serves subscriptions/listen. It narrows the request's filter to what it will deliver,
// which mcp-go then acknowledges.
func (r *Resources) listen(ctx context.Context, id any, request *mcp.SubscriptionsListenRequest) {
	session, filter := server.ClientSessionFromContext(ctx), &request.Params.Notifications
	if session == nil {
		return
	}
	to := &subscriber{
		out: session.NotificationChannel(), listenID: id, muted: true, subscriptions: map[string]*subscription{},
	}
	if filter.ResourcesListChanged {
		filter.ResourcesListChanged = r.startSubscription(ctx, to, listSubscription(r.identify(ctx)))
	}
	uris := filter.ResourceSubscriptions
	filter.ResourceSubscriptions = slices.DeleteFunc(uris[:min(len(uris), maxSubscriptions)], func(uri string) bool {
		s, err := r.newSubscription(ctx, uri)
		return err != nil || s != nil && !r.startSubscription(ctx, to, s)
	})
	context.AfterFunc(ctx, func() { r.hub.drop(to) })
	if waiting, ok := ctx.Value(ackKey{}).(*ackContext); ok {
		waiting.acknowledged.Store(new(func() { r.hub.unmute(to) }))
	} else {
		r.log.Warn("the server's meta propagator was replaced; " +
			"updates may be sent before subscriptions/listen is acknowledged")
		r.hub.unmute(to)
	}
}

// ackContext detects when mcp-go has queued the acknowledgement of a subscriptions/listen. mcp-go has no hook for
// that, but its next step is to call Done on the request's context, so Done runs the callback.
type ackContext struct {
	context.Context
	acknowledged atomic.Pointer[func()]
}

type ackKey struct{}

func (c *ackContext) Done() <-chan struct{} {
	if then := c.acknowledged.Swap(nil); then != nil {
		(*then)()
	}
	return c.Context.Done()
}

func (c *ackContext) Value(key any) any {
	if key == (ackKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// ackPropagator wraps the context of each request of the current MCP revision in an ackContext. It is a meta
// propagator because a hook cannot replace the context.
type ackPropagator struct{}

func (ackPropagator) InjectMeta(_ context.Context, meta *mcp.Meta) *mcp.Meta { return meta }
func (ackPropagator) ExtractMeta(ctx context.Context, _ *mcp.Meta) context.Context {
	if !server.IsModernRequest(ctx) {
		return ctx
	}
	return &ackContext{Context: ctx}
}
