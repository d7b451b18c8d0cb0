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
	"graphconductor/internal/server/web"
)

// topic is something that can change. Subscribers to equal topics share one read of it.
type topic struct {
	address
	// list stands for resources/list, in place of an address.
	list bool
	// held is set where the content depends on which workspaces the caller holds.
	held string
}

func newTopic(who conductor.Identity, at address) topic {
	if at.kind == nil {
		return topic{address: at, held: strings.Join(who.Workspaces, "/")}
	}
	return topic{address: at}
}

// listKey is the URI under which a subscriber's interest in resources/list is kept.
const listKey = ""

func listSubscription(who conductor.Identity) *subscription {
	about := newTopic(who, address{})
	about.list = true
	return &subscription{uri: listKey, topic: about, who: who}
}

func (r *Resources) fingerprint(ctx context.Context, who conductor.Identity, about topic) (sum digest, known bool) {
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

// admit checks a URI for the caller. One of another scheme is accepted, and never changes: it
// gives neither a subscription nor an error.
func (r *Resources) admit(ctx context.Context, uri string) (*subscription, error) {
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

// follow starts a subscription from the present content. It reports whether there was room.
func (r *Resources) follow(ctx context.Context, to *subscriber, s *subscription) bool {
	if !r.hub.hasRoom(to, s.uri) {
		return false
	}
	s.seen, _ = r.fingerprint(ctx, s.who, s.topic) // if unknown, the first check notifies
	return r.hub.add(to, s)
}

func (r *Resources) addSubscriptionHooks(hooks *server.Hooks) {
	hooks.AddOnRegisterSession(func(_ context.Context, session server.ClientSession) { r.hub.openSession(session) })
	hooks.AddOnUnregisterSession(func(_ context.Context, session server.ClientSession) { r.hub.closeSession(session) })
	hooks.AddOnRequestInitialization(r.vetSubscribe)
	hooks.AddAfterSubscribe(func(ctx context.Context, _ any, request *mcp.SubscribeRequest, _ *mcp.EmptyResult) {
		if s, _ := r.admit(ctx, request.Params.URI); s != nil { // vetSubscribe has reported any error
			r.follow(ctx, r.legacySubscriber(ctx), s)
		}
	})
	hooks.AddAfterUnsubscribe(func(ctx context.Context, _ any, request *mcp.UnsubscribeRequest, _ *mcp.EmptyResult) {
		r.hub.remove(r.legacySubscriber(ctx), request.Params.URI)
	})
	hooks.AddBeforeSubscriptionsListen(r.listen)
}

// legacySubscriber is nil for a request outside a registered session, which nothing could reach.
func (r *Resources) legacySubscriber(ctx context.Context) *subscriber {
	if session := server.ClientSessionFromContext(ctx); session != nil {
		return r.hub.subscriberOf(session)
	}
	return nil
}

// vetSubscribe refuses a resources/subscribe that would never deliver. No later hook can refuse.
func (r *Resources) vetSubscribe(ctx context.Context, _ any, message any) error {
	raw, _ := message.(json.RawMessage)
	if gjson.GetBytes(raw, "method").Str != string(mcp.MethodResourcesSubscribe) {
		return nil
	}
	if mcp.IsModernProtocol(gjson.GetBytes(raw, "params._meta."+gjson.Escape(mcp.MetaKeyProtocolVersion)).Str) {
		return nil // mcp-go will answer that the method is gone
	}
	s, err := r.admit(ctx, gjson.GetBytes(raw, "params.uri").Str)
	switch to := r.legacySubscriber(ctx); {
	case err != nil:
	case s == nil:
		return nil
	case to == nil:
		err = web.Refusal(conductor.ValidationError, "this request has no live session to notify", "Initialize again, or use subscriptions/listen.")
	case r.hub.hasRoom(to, s.uri):
		return nil
	default:
		err = web.Refusal(conductor.LimitExceeded, "a session is limited to "+count(mostSubscriptions, "subscription"),
			"Unsubscribe from some, or subscribe to a region or the timeline instead.")
	}
	return errors.New(explain(err))
}

// followList tells a legacy session of changes to the list that it has just been given.
func (r *Resources) followList(ctx context.Context, who conductor.Identity, listed []mcp.Resource) {
	s := listSubscription(who)
	s.seen, _ = digestOf(&view{state: listed}, nil)
	if server.IsModernRequest(ctx) {
		r.hub.noteRead(s.topic, func() (digest, bool) { return s.seen, true })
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
	to := &subscriber{out: session.NotificationChannel(), listenID: id, muted: true, subscriptions: map[string]*subscription{}}
	filter.ResourcesListChanged = filter.ResourcesListChanged && r.follow(ctx, to, listSubscription(r.identify(ctx)))
	uris := filter.ResourceSubscriptions
	filter.ResourceSubscriptions = slices.DeleteFunc(uris[:min(len(uris), mostSubscriptions)], func(uri string) bool {
		s, err := r.admit(ctx, uri)
		return err != nil || s != nil && !r.follow(ctx, to, s)
	})
	context.AfterFunc(ctx, func() { r.hub.drop(to) })
	if waiting, ok := ctx.Value(ackKey{}).(*ackContext); ok {
		waiting.acknowledged.Store(new(func() { r.hub.unmute(to) }))
	} else {
		r.log.Warn("an update may overtake its listen's acknowledgement: the server's meta propagator was replaced")
		r.hub.unmute(to)
	}
}

// ackContext tells when a listen's acknowledgement is queued. mcp-go has no hook there, but the
// next thing that it does is to wait on the request's Done.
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

// ackPropagator wraps each modern request's context, which a hook cannot do.
type ackPropagator struct{}

func (ackPropagator) InjectMeta(_ context.Context, meta *mcp.Meta) *mcp.Meta { return meta }
func (ackPropagator) ExtractMeta(ctx context.Context, _ *mcp.Meta) context.Context {
	if !server.IsModernRequest(ctx) {
		return ctx
	}
	return &ackContext{Context: ctx}
}
