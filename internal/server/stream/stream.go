// Package stream sends a workspace's commits down a WebSocket. Each reader takes them from the
// journal at its own pace, so none holds up a writer or misses an event.
package stream

import (
	"context"
	"fmt"
	"net/http"
	"strconv"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
)

// Path is where the stream is served.
const Path = "/api/graph-conductor-command-stream"

const pageEvents = 500

// Route serves the stream.
func Route(engine *conductor.Engine) web.Route {
	return web.Route{Method: http.MethodGet, Path: Path, Handle: func(w http.ResponseWriter, r *http.Request, caller web.Caller) {
		reader, err := open(r, engine, caller.Identity)
		if err != nil {
			web.Refuse(w, err)
			return
		}
		web.ServeSocket(w, r, caller, func(ctx context.Context, socket *web.Socket) error {
			ctx = socket.Listen(ctx, func([]byte) {})
			return reader.Follow(ctx, func(event conductor.Announcement) error { return socket.Send(ctx, event) })
		})
	}}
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
		return nil, badSeq("must be a whole number")
	}
	return NewReader(r.Context(), session, &afterSeq)
}

func badSeq(problem string) error {
	return web.Refusal(conductor.ValidationError, "after_seq: "+problem,
		"Send the seq of the last event that you have, 0 for all, or leave it out to start now.").With("field", "after_seq")
}

// Reader is a place in a workspace's journal.
type Reader struct {
	session     *conductor.Session
	seq, origin int64
}

// NewReader starts after a seq, or with nil after the latest event.
func NewReader(ctx context.Context, session *conductor.Session, afterSeq *int64) (*Reader, error) {
	now, err := session.Announcements(ctx, 0, 0)
	switch {
	case err != nil:
		return nil, err
	case afterSeq == nil:
		afterSeq = &now.Head.Seq
	case *afterSeq < 0 || *afterSeq > now.Head.Seq:
		return nil, badSeq(fmt.Sprintf("must be from 0 to %d, the latest event", now.Head.Seq))
	}
	return &Reader{session, *afterSeq, now.Origin}, nil
}

// Follow sends each event in order, until ctx ends or something fails.
func (r *Reader) Follow(ctx context.Context, send func(conductor.Announcement) error) error {
	heads, stop := r.session.Watch()
	defer stop()
	for {
		page, err := r.session.Announcements(ctx, r.seq, pageEvents)
		if err != nil {
			return err
		}
		if r.origin != 0 && page.Origin != r.origin {
			return web.Refusal(conductor.NotFound, "the workspace was purged", "Start again from after_seq 0.")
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
