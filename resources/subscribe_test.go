package resources

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

const (
	skillURI    = "skill://graph-conductor/SKILL.md"
	timelineURI = "conductor://w/timeline"
	claimsURI   = "conductor://w/claims"
	typesURI    = "conductor://w/types"
)

// expectNothingMore checks that no notification is on its way, by making a change whose notification must come next.
func (p *peer) expectNothingMore(w writer) {
	p.Helper()
	_, err := w.DefineType(p.Context(), conductor.DefineTypeRequest{Name: fmt.Sprint("Marker", p.ids.Add(1))})
	require.NoError(p, err)
	p.expectUpdates(typesURI)
}

// awaitHub waits until the hub has reached a state.
func (r *fixture) awaitHub(reached func(*hub) bool) {
	r.Helper()
	require.Eventually(r, func() bool {
		r.resources.hub.mu.Lock()
		defer r.resources.hub.mu.Unlock()
		return reached(r.resources.hub)
	}, waitTimeout, time.Millisecond)
}

func TestOnlyWhatChangedIsNotified(t *testing.T) {
	inBothProtocols(t, func(r *fixture, p *peer) {
		const node, region = "conductor://w/nodes/domain%3Aa.com", "conductor://w/regions/domain:a.com?hops=1"
		const run = "conductor://w/runs/one"
		const queue, dlq = "conductor://w/queue", "conductor://w/dlq"
		w := r.writer("a", "editor", "w")
		event := "conductor://w/events/" + w.domain("zero", "z.com").EventID
		p.subscribe(timelineURI, claimsURI, typesURI, node, region, run, event, queue, dlq, skillURI, "test://made-up")

		w.domain("one", "a.com")
		p.expectUpdates(timelineURI, node, region, run)
		w.domain("two", "b.com")
		p.expectUpdates(timelineURI)
		r.writer("a", "editor", "other").domain("one", "a.com")
		p.expectNothingMore(w)

		w.claim(conductor.ClaimRequest{NodeIDs: []string{"domain:a.com"}})
		p.expectUpdates(claimsURI, region)
		deletion := conductor.Command{Type: "delete_node", Payload: conductor.Payload{ID: "domain:a.com"}, Queue: true}
		w.submit(deletion)
		p.expectUpdates(queue)
		_, err := r.writer("b", "enrichment", "w").Submit(r.Context(), deletion)
		require.Error(r, err)
		p.expectUpdates(dlq)
		_, err = w.RevertRun(r.Context(), conductor.RevertRunRequest{CorrelationID: "zero"})
		require.NoError(r, err)
		p.expectUpdates(timelineURI, event)
		p.expectNothingMore(w)
	})
}

func TestAnExpiredClaimIsNotified(t *testing.T) {
	r := newFixture(t)
	p := r.connect(false, "w")
	p.subscribe(claimsURI)
	r.writer("a", "editor", "w").claim(conductor.ClaimRequest{WholeWorkspace: true, TTLSeconds: 1})
	for _, claims := p.read(claimsURI); claims.Get("total_claims").Int() > 0; _, claims = p.read(claimsURI) {
		p.expectUpdates(claimsURI)
	}
}

func TestContentThatCameAndWentReachesWhoeverReadIt(t *testing.T) {
	r := newFixture(t)
	w, p := r.writer("a", "editor", "w"), r.connect(false, "w")
	// The watcher's reads are held back, so that only the client sees the claim.
	check, gone := r.resources.hub.readDigest, make(chan struct{})
	r.resources.hub.readDigest = func(ctx context.Context, who conductor.Identity, about topic) (digest, bool) {
		<-gone
		return check(ctx, who, about)
	}
	p.subscribe(claimsURI)
	lease := w.claim(conductor.ClaimRequest{WholeWorkspace: true})
	p.read(claimsURI)
	_, err := w.ReleaseClaim(t.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID})
	close(gone)
	require.NoError(t, err)
	p.expectUpdates(claimsURI)
}

func TestABurstIsCoalescedAndItsEndSurvivesAFullBuffer(t *testing.T) {
	inBothProtocols(t, func(r *fixture, p *peer) {
		w, witness := r.writer("a", "editor", "w"), r.connect(false, "w")
		const last = "conductor://w/nodes/domain:d199.com"
		p.subscribe(timelineURI, typesURI)
		witness.subscribe(last)
		for range cap(p.inbox) {
			p.inbox <- mcp.JSONRPCNotification{}
		}
		for i := range 200 {
			w.domain("burst", fmt.Sprint("d", i, ".com"))
		}
		witness.expectUpdates(last)
		witness.subscribe(typesURI)
		// Wait for one more check, so that all checks caused by the burst have finished.
		witness.expectNothingMore(w)
		for range cap(p.inbox) {
			<-p.inbox
		}
		p.expectUpdates(timelineURI, typesURI)
		p.expectNothingMore(w)
	})
}

func TestNoUpdateOvertakesTheAcknowledgement(t *testing.T) {
	r := newFixture(t)
	w, p, witness := r.writer("a", "editor", "w"), r.connect(true, "w"), r.connect(false, "w")
	witness.subscribe(timelineURI)
	// A later hook runs after the subscription starts and before mcp-go acknowledges it.
	r.server.GetHooks().AddBeforeSubscriptionsListen(func(context.Context, any, *mcp.SubscriptionsListenRequest) {
		w.domain("r", "a.com")
		<-witness.inbox
	})
	ack, stop := p.listen(object{"resourceSubscriptions": []string{timelineURI}})
	defer stop()
	update := p.next()
	assert.Equal(t, timelineURI, update.Get("params.uri").Str)
	assert.Equal(t, listenIDOf(ack), listenIDOf(update))
}

func TestSubscriptionsStayWithinTheCallersWorkspaces(t *testing.T) {
	r := newFixture(t)
	const foreign = "conductor://other/timeline"
	legacy, modern := r.connect(false, "w"), r.connect(true, "w")
	assert.Contains(t, legacy.try("resources/subscribe", object{"uri": foreign}).Get("error.message").Str,
		"does not hold workspace")
	assert.EqualValues(t, mcp.METHOD_NOT_FOUND,
		modern.try("resources/subscribe", object{"uri": foreign}).Get("error.code").Int())
	ack, stop := modern.listen(object{"resourceSubscriptions": []string{foreign, timelineURI, typesURI}})
	defer stop()
	assert.Equal(t, []string{timelineURI, typesURI}, texts(ack.Get("params.notifications.resourceSubscriptions")))

	r.writer("a", "editor", "other").domain("r", "a.com")
	assert.True(t, r.connect(false, "other").try("resources/read", object{"uri": timelineURI}).Get("error").Exists())
	modern.expectNothingMore(r.writer("a", "editor", "w"))
	assert.Empty(t, modern.inbox)
}

func TestSubscriptionsAreBoundedAndCleanedUp(t *testing.T) {
	inBothProtocols(t, func(r *fixture, p *peer) {
		var uris []string
		for i := range maxSubscriptions {
			uris = append(uris, fmt.Sprint("conductor://w/nodes/n", i))
		}
		stop := p.subscribe(uris...)
		if p.modern {
			ack, _ := p.listen(object{"resourceSubscriptions": []string{timelineURI}})
			assert.Equal(r, "{}", ack.Get("params.notifications").Raw)
		} else {
			assert.Contains(r, p.try("resources/subscribe", object{"uri": timelineURI}).Get("error.message").Str,
				"limited to 256")
			p.subscribe(uris[0])
		}
		stop()
		r.awaitHub(func(h *hub) bool { return len(h.watchers)+len(h.counts) == 0 })

		p.modern = false
		p.subscribe(timelineURI, workspacesURI)
		r.server.UnregisterSession(r.Context(), p.id)
		r.awaitHub(func(h *hub) bool { return len(h.watchers)+len(h.counts)+len(h.sessions) == 0 })
		assert.Contains(r, p.try("resources/subscribe", object{"uri": timelineURI}).Get("error.message").Str,
			"no live session")
	})
}

func TestANewWorkspaceChangesBothLists(t *testing.T) {
	inBothProtocols(t, func(r *fixture, p *peer) {
		p.who.Workspaces = []string{"*"}
		p.call("resources/list", object{})
		if p.modern {
			p.listen(object{"resourcesListChanged": true})
		}
		p.subscribe(workspacesURI)
		r.writer("a", "editor", "new").domain("r", "a.com")
		assert.ElementsMatch(r,
			[]string{mcp.MethodNotificationResourcesListChanged, mcp.MethodNotificationResourceUpdated},
			[]string{p.next().Get("method").Str, p.next().Get("method").Str})
	})
}
