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
	// copiers ends once both sides of every connection have.
	copiers sync.WaitGroup

	changed    *sync.Cond
	allowances []*allowance
	stallsNew  bool
}

// allowance is one connection, with the bytes that may still pass towards the server and back.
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
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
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
	l := &allowance{unlimited, unlimited}
	if p.allowances = append(p.allowances, l); p.stallsNew {
		*l = allowance{}
	}
	// Errors here are the ends of connections, which the tests cause.
	p.copiers.Go(func() {
		_, _ = io.Copy(limitedWriter{p, &l.up, server}, client)
		limitedWriter{p, &l.up, server}.await()
		_ = server.(*net.TCPConn).CloseWrite()
	})
	p.copiers.Go(func() {
		defer client.Close()
		defer server.Close()
		p.copyReplies(limitedWriter{p, &l.down, client}, bufio.NewReader(server))
	})
}

// copyReplies counts ReadyForQuery, which ends each round trip.
func (p *proxy) copyReplies(to limitedWriter, from io.Reader) {
	defer to.await()
	for head := make([]byte, 5); ErrorOf(io.ReadFull(from, head)) == nil; {
		if head[0] == 'Z' {
			p.trips.Add(1)
		}
		if ErrorOf(to.Write(head)) != nil || ErrorOf(io.CopyN(to, from, int64(binary.BigEndian.Uint32(head[1:]))-4)) != nil {
			return
		}
	}
}

// stall lets each open connection pass so many more bytes each way.
func (p *proxy) stall(rest allowance, newOnesToo bool) {
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	p.stallsNew = newOnesToo
	for _, l := range p.allowances {
		*l = rest
	}
	p.changed.Broadcast()
}

func (p *proxy) resume() { p.stall(allowance{unlimited, unlimited}, false) }

type limitedWriter struct {
	*proxy
	left *int
	to   io.Writer
}

func (v limitedWriter) await() { v.take(0) }

func (v limitedWriter) take(wanted int) int {
	v.changed.L.Lock()
	defer v.changed.L.Unlock()
	for *v.left == 0 {
		v.changed.Wait()
	}
	granted := min(wanted, *v.left)
	*v.left -= granted
	return granted
}

func (v limitedWriter) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = v.to.Write(data[written : written+v.take(len(data)-written)])
		written += n
	}
	return written, err
}
