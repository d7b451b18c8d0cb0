package postgres_test

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	. "graphconductor/conductor/internal/enginetest"
)

const unlimited = math.MaxInt

// proxy stands between an engine and PostgreSQL, on loopback. It counts round trips, and stalls as a
// frozen process or a dead network does: nothing is closed, and nothing moves.
type proxy struct {
	url   string
	trips atomic.Int64
	// copiers is done once both directions of every connection have ended.
	copiers sync.WaitGroup

	changed    *sync.Cond
	allowances []*allowance
	stallsNew  bool
}

// allowance is how many more bytes one connection may pass to the server (up) and back (down).
type allowance struct{ up, down int }

func newProxy(t *testing.T, database string) *proxy {
	address, err := url.Parse(database)
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := address.Host
	address.Host, address.RawQuery = listener.Addr().String(), "sslmode=disable"
	p := &proxy{url: address.String(), changed: sync.NewCond(&sync.Mutex{})}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.connect(client, server)
		}
	}()
	t.Cleanup(func() {
		p.resume()
		require.NoError(t, listener.Close())
	})
	return p
}

func (p *proxy) connect(client net.Conn, address string) {
	server, err := net.Dial("tcp", address)
	if err != nil {
		client.Close()
		return
	}
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	left := &allowance{unlimited, unlimited}
	p.allowances = append(p.allowances, left)
	if p.stallsNew {
		*left = allowance{}
	}
	// An error here only means that a connection ended, which the tests cause on purpose.
	p.copiers.Go(func() {
		_, _ = io.Copy(limitedWriter{p, &left.up, server}, client)
		limitedWriter{p, &left.up, server}.await()
		_ = server.(*net.TCPConn).CloseWrite()
	})
	p.copiers.Go(func() {
		defer client.Close()
		defer server.Close()
		p.copyReplies(limitedWriter{p, &left.down, client}, bufio.NewReader(server))
	})
}

// copyReplies forwards the server's messages. It counts ReadyForQuery, which ends each round trip.
func (p *proxy) copyReplies(to limitedWriter, from io.Reader) {
	defer to.await()
	for head := make([]byte, 5); ErrorOf(io.ReadFull(from, head)) == nil; {
		if head[0] == 'Z' {
			p.trips.Add(1)
		}
		if ErrorOf(to.Write(head)) != nil ||
			ErrorOf(io.CopyN(to, from, int64(binary.BigEndian.Uint32(head[1:]))-4)) != nil {
			return
		}
	}
}

// stall lets each open connection pass only rest more bytes. With newOnesToo, later connections pass none.
func (p *proxy) stall(rest allowance, newOnesToo bool) {
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	p.stallsNew = newOnesToo
	for _, left := range p.allowances {
		*left = rest
	}
	p.changed.Broadcast()
}

func (p *proxy) resume() { p.stall(allowance{unlimited, unlimited}, false) }

// limitedWriter blocks while its connection has no allowance left.
type limitedWriter struct {
	*proxy
	left *int
	to   io.Writer
}

func (w limitedWriter) await() { w.take(0) }

func (w limitedWriter) take(wanted int) int {
	w.changed.L.Lock()
	defer w.changed.L.Unlock()
	for *w.left == 0 {
		w.changed.Wait()
	}
	granted := min(wanted, *w.left)
	*w.left -= granted
	return granted
}

func (w limitedWriter) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = w.to.Write(data[written : written+w.take(len(data)-written)])
		written += n
	}
	return written, err
}
