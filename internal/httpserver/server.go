// Package httpserver serves MCP over streamable HTTP, behind tokens, origin checks and limits.
package httpserver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/jsonx"
	"graphconductor/internal/mcpserver"
)

const (
	headerTimeout = 10 * time.Second
	bodyTimeout   = time.Minute
	writeTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	// shutdownGrace is how long calls under way get before those still waiting are cancelled.
	shutdownGrace = 5 * time.Second
)

// Options configure a server.
type Options struct {
	// NoAuth, if set, is every caller's identity. It is refused off loopback.
	NoAuth *conductor.Identity
	// AllowedHosts and AllowedOrigins are accepted besides those on loopback.
	AllowedHosts, AllowedOrigins []string
	// RateLimit is the requests a second that each agent may send; 0 is no limit.
	RateLimit float64
}

// check refuses what would never match, or would silently lift a limit.
func (o Options) check() error {
	if !(o.RateLimit >= 0) {
		return fmt.Errorf("--rate-limit %g is not a number of requests a second: use 0 for no limit", o.RateLimit)
	}
	for _, origin := range o.AllowedOrigins {
		parsed, err := url.Parse(origin)
		if err != nil || parsed.Host == "" || strings.Contains(origin, "*") || !strings.EqualFold(parsed.Scheme+"://"+parsed.Host, strings.TrimSuffix(origin, "/")) {
			return fmt.Errorf("--allowed-origins %q is not an origin: give a scheme and a host, such as https://app.example", origin)
		}
	}
	for _, host := range o.AllowedHosts {
		if strings.ContainsAny(host, "/*") {
			return fmt.Errorf("--allowed-hosts %q is not a host: give a name, such as graph.example", host)
		}
	}
	return nil
}

// Server is a listening HTTP server.
type Server struct {
	engine   *conductor.Engine
	options  Options
	log      *slog.Logger
	listener net.Listener
	loopback bool
	mcp      *mcpEndpoint
}

// Listen binds the address. Serve must follow.
func Listen(ctx context.Context, address string, engine *conductor.Engine, mcp *mcpserver.Server, options Options, log *slog.Logger) (*Server, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w (use HOST:PORT, such as 127.0.0.1:8765)", err)
	}
	s := &Server{engine: engine, options: options, log: log, loopback: resolved.IP.IsLoopback()}
	if options.NoAuth != nil && !s.loopback {
		return nil, fmt.Errorf("--no-auth is refused off loopback, and %s is not a loopback address: use 127.0.0.1, or tokens from 'agent add'", address)
	}
	if s.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", resolved.String()); err != nil {
		return nil, err
	}
	s.mcp = newMCPEndpoint(s, mcp)
	return s, nil
}

// URL is the MCP endpoint.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/mcp" }

// Serve answers until ctx ends, then lets the calls under way finish.
func (s *Server) Serve(ctx context.Context) error {
	routes := http.NewServeMux()
	routes.Handle("/mcp", s.checkOrigin(s.authenticate(s.mcp.serve)))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, map[string]string{"status": "ok"})
	})
	routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusNotFound, refusal(conductor.NotFound, "nothing is served here", "MCP is at /mcp, over streamable HTTP."))
	})
	requests, cancelRequests := context.WithCancel(context.WithoutCancel(ctx))
	defer cancelRequests()
	server := &http.Server{
		Handler: routes, ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: 64 << 10,
		BaseContext: func(net.Listener) context.Context { return requests },
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, s.mcp.close(requests))
	case <-ctx.Done():
	}
	giveUp := time.AfterFunc(shutdownGrace, cancelRequests)
	defer giveUp.Stop()
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace+time.Second)
	defer cancel()
	// Streams end once the listener is closed, so that their clients cannot open new ones.
	streamsEnded := make(chan error, 1)
	server.RegisterOnShutdown(func() {
		s.log.Info("shutting down")
		streamsEnded <- s.mcp.close(patience)
	})
	if server.Shutdown(patience) != nil {
		return errors.Join(server.Close(), <-streamsEnded)
	}
	return <-streamsEnded
}

func writeJSON(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	fmt.Fprintln(w, jsonx.Encode(body))
}

func refusal(status conductor.Status, message, hint string) *conductor.Error {
	return &conductor.Error{Status: status, Message: message, Hint: hint, Details: map[string]any{}}
}
