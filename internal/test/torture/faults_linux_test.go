package torture

import (
	"bytes"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"graphconductor/internal/test/testservers"
)

// kill does a kill -9 of one server or of both, at a random moment, and restarts them.
func (c *cluster) kill() {
	time.Sleep(time.Duration(c.random.Int64N(int64(5 * time.Millisecond))))
	victims := [][]int{{0}, {1}, {0}, {1}, {0, 1}}[c.random.IntN(5)]
	for _, i := range victims {
		c.servers[i].Load().Kill()
	}
	for _, i := range victims {
		c.start(i)
	}
}

// pause freezes a server for longer than a claim lasts, whatever it is doing.
func (c *cluster) pause() {
	process := c.servers[c.random.IntN(servers)].Load().Process
	require.NoError(c.t, process.Signal(syscall.SIGSTOP))
	time.Sleep(2 * claimTTL)
	require.NoError(c.t, process.Signal(syscall.SIGCONT))
}

func (c *cluster) awaitUnavailable() { c.awaitMore("UNAVAILABLE", &c.unavailable, agents) }

// fillDisk simulates a full disk by limiting the servers' file size, so that a commit fails partway through writing
// SQLite's log.
func (c *cluster) fillDisk() {
	limit := func(size uint64) {
		for i := range servers {
			pid, rlimit := c.servers[i].Load().Process.Pid, unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}
			require.NoError(c.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &rlimit, nil))
		}
	}
	limit(64<<10 + c.random.Uint64N(1<<20))
	c.awaitUnavailable()
	limit(unix.RLIM_INFINITY)
}

// fillPostgresDisk makes PostgreSQL raise its disk_full error in the middle of a commit, after the event is written.
func (c *cluster) fillPostgresDisk() {
	conn, err := pgx.Connect(c.t.Context(), c.config.PostgresURL)
	require.NoError(c.t, err)
	defer conn.Close(c.t.Context())
	_, err = conn.Exec(c.t.Context(), `
		CREATE FUNCTION disk_full() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION disk_full; END $$;
		CREATE TRIGGER disk_full BEFORE INSERT ON graph_history EXECUTE FUNCTION disk_full()`)
	require.NoError(c.t, err)
	c.awaitUnavailable()
	_, err = conn.Exec(c.t.Context(), "DROP FUNCTION disk_full CASCADE")
	require.NoError(c.t, err)
}

// outage returns a fault that kills a server, calls meanwhile, and restarts the server.
func outage(server *testservers.Server, meanwhile func()) func() {
	return func() {
		server.Kill()
		meanwhile()
		server.Restart()
	}
}

func (c *cluster) flushRedis(server *testservers.Server) func() {
	return func() {
		options, err := redis.ParseURL(server.URL)
		require.NoError(c.t, err)
		client := redis.NewClient(options)
		defer client.Close()
		require.NoError(c.t, client.FlushAll(c.t.Context()).Err())
	}
}

// cuttingProxy is a proxy to PostgreSQL that can cut a connection during a commit.
type cuttingProxy struct {
	url string
	// marker holds the bytes at which to cut the next connection that carries them. The cut resets it to nil.
	marker atomic.Pointer[[]byte]
}

func newCuttingProxy(t *testing.T, postgresURL string) *cuttingProxy {
	target, err := url.Parse(postgresURL)
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	host, p := target.Host, &cuttingProxy{}
	target.Host = listener.Addr().String()
	p.url = target.String()
	var running sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", host)
			if err != nil {
				client.Close()
				continue
			}
			running.Go(func() { p.pipe(client, server) })
			running.Go(func() { p.pipe(server, client) })
		}
	})
	return p
}

func (p *cuttingProxy) pipe(from, to net.Conn) {
	defer from.Close()
	defer to.Close()
	buffer := make([]byte, 64<<10)
	for {
		size, err := from.Read(buffer)
		if marker := p.marker.Load(); marker != nil {
			if at := bytes.Index(buffer[:size], *marker); at >= 0 && p.marker.CompareAndSwap(marker, nil) {
				_, _ = to.Write(buffer[:at]) // the connection is about to be cut anyway
				return
			}
		}
		if _, writeErr := to.Write(buffer[:size]); writeErr != nil || err != nil {
			return
		}
	}
}

// cutCommit returns a fault that cuts two connections: one while a commit's rows are being sent, and one after a
// commit has succeeded but before the server has heard so.
func (c *cluster) cutCommit(p *cuttingProxy) func() {
	return func() {
		for _, marker := range [][]byte{[]byte(`{"counts":{`), []byte("COMMIT\x00")} {
			p.marker.Store(&marker)
			c.waitUntil("a commit to cut", func() bool { return p.marker.Load() == nil })
		}
	}
}
