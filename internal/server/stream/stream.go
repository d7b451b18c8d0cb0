// Package stream sends a workspace's events over a WebSocket. Each reader reads the journal at its own pace, so a
// slow one neither delays a writer nor misses an event.
package stream

import (
	"context"
	"net/http"
	"strconv"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
)

// Path is where the stream is served.
const Path = "/api/graph-conductor-command-stream"

const (
	eventsPerPage = 500
	afterSeqHint  = "Send the seq of the last event that you have, 0 for all, or leave it out to start now."
)

// Route serves the stream.
func Route(engine *conductor.Engine) web.Route {
	handle := func(w http.ResponseWriter, r *http.Request, caller web.Caller) {
		reader, err := open(r, engine, caller.Identity)
		if err != nil {
			web.WriteRefusal(w, err)
			return
		}
		web.ServeSocket(w, r, caller, func(ctx context.Context, socket *web.Socket) error {
			ctx = socket.Listen(ctx, func([]byte) {})
			return reader.Follow(ctx, func(event conductor.Announcement) error { return socket.Send(ctx, event) })
		})
	}
	return web.Route{Method: http.MethodGet, Path: Path, Handle: handle}
}

func open(r *http.Request, engine *conductor.Engine, who conductor.Identity) (*Reader, error) {
	if err := web.CheckQuery(r, "workspace", "after_seq"); err != nil {
		return nil, err
	}
	query := r.URL.Query()
	session, err := engine.Session(who, query.Get("workspace"))
	if err != nil {
		return nil, err
	}
	if query.Get("after_seq") == "" {
		return NewReader(r.Context(), session, nil)
	}
	afterSeq, err := strconv.ParseInt(query.Get("after_seq"), 10, 64)
	if err != nil {
		return nil, conductor.Invalid("after_seq", afterSeqHint, "must be a whole number")
	}
	return NewReader(r.Context(), session, &afterSeq)
}

// Reader follows a workspace's journal from a given position.
type Reader struct {
	session *conductor.Session
	// seq is the last event that was sent.
	seq int64
	// origin changes when the workspace is purged, after which seq means nothing.
	origin int64
}

// NewReader returns a reader that starts after afterSeq, or after the latest event if afterSeq is nil.
func NewReader(ctx context.Context, session *conductor.Session, afterSeq *int64) (*Reader, error) {
	now, err := session.Announcements(ctx, 0, 0)
	switch {
	case err != nil:
		return nil, err
	case afterSeq == nil:
		afterSeq = &now.Head.Seq
	case *afterSeq < 0 || *afterSeq > now.Head.Seq:
		return nil, conductor.Invalid("after_seq", afterSeqHint, "must be from 0 to %d, the latest event", now.Head.Seq)
	}
	return &Reader{session, *afterSeq, now.Origin}, nil
}

// Follow sends each event in order, until ctx ends or something fails.
func (r *Reader) Follow(ctx context.Context, send func(conductor.Announcement) error) error {
	heads, stop := r.session.Watch()
	defer stop()
	for {
		page, err := r.session.Announcements(ctx, r.seq, eventsPerPage)
		if err != nil {
			return err
		}
		if r.origin != 0 && page.Origin != r.origin {
			return conductor.Refuse(conductor.NotFound, "Start again from after_seq 0.", "the workspace was purged")
		}
		r.origin = page.Origin
		for _, event := range page.Events {
			if err := send(event); err != nil {
				return err
			}
			r.seq = event.Seq
		}
		if r.seq < page.Head.Seq {
			continue
		}
		select {
		case <-heads:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
