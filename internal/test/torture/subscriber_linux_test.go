package torture

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
)

const timelineURI = "conductor://default/timeline"

// subscriber reads the journal only when it is notified or has just subscribed, so a lost notification shows up as
// missing events.
type subscriber struct {
	*cluster
	connection
	server int
	seq    atomic.Int64
	seen   []string
}

func (s *subscriber) follow(ctx context.Context) {
	for ctx.Err() == nil {
		if client, err := s.client(s.cluster, s.server); err == nil {
			s.listen(ctx, client)
		}
		s.disconnect()
		time.Sleep(backOff)
	}
}

func (s *subscriber) listen(ctx context.Context, client *mcpclient.Client) {
	notified, ended := make(chan struct{}, 1), make(chan struct{})
	client.OnNotification(func(mcp.JSONRPCNotification) {
		select {
		case notified <- struct{}{}:
		default:
		}
	})
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer close(ended)
		filter := mcp.SubscriptionFilter{ResourceSubscriptions: []string{timelineURI}}
		_ = client.Listen(ctx, filter) // it fails whenever its server is killed
	}()
	defer func() {
		cancel()
		<-ended
	}()
	for {
		select {
		case <-notified:
			if !s.catchUp(ctx, client) {
				return
			}
		case <-ended:
			return
		}
	}
}

// catchUp reads the events that the subscriber has not seen yet. It returns false if a read fails.
func (s *subscriber) catchUp(ctx context.Context, client *mcpclient.Client) bool {
	for {
		reply, err := client.Call(ctx, "read_timeline", object{"after_seq": s.seq.Load(), "limit": 1000})
		if err != nil || reply.Status != conductor.Success {
			return false
		}
		for _, e := range reply.Get("events").Array() {
			s.seen = append(s.seen, e.Get("event_id").Str)
			s.seq.Store(e.Get("seq").Int())
		}
		if !reply.Get("next_cursor").Exists() {
			return true
		}
	}
}

// subscribeWithoutReading opens a subscription with the smallest possible buffer and never reads it. The server must
// not be slowed down by such a client.
func (c *cluster) subscribeWithoutReading(endpoint string) {
	address, err := url.Parse(endpoint)
	require.NoError(c.t, err)
	conn, err := net.Dial("tcp", address.Host)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { conn.Close() })
	require.NoError(c.t, conn.(*net.TCPConn).SetReadBuffer(1))
	body := `{"jsonrpc":"2.0","id":1,"method":"subscriptions/listen","params":{` +
		`"notifications":{"resourceSubscriptions":["` + timelineURI + `"]},` +
		`"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28",` +
		`"io.modelcontextprotocol/clientCapabilities":{}}}}`
	_, err = fmt.Fprintf(conn, "POST /mcp HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\n"+
		"Content-Type: application/json\r\nAccept: application/json, text/event-stream\r\n"+
		"MCP-Protocol-Version: 2026-07-28\r\nMcp-Method: subscriptions/listen\r\nContent-Length: %d\r\n\r\n%s",
		address.Host, c.readerToken, len(body), body)
	require.NoError(c.t, err)
}
