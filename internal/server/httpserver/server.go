// Package httpserver serves MCP, REST, the streams and the console, behind tokens, origin checks and limits.
package httpserver

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/console"
	"graphconductor/internal/server/mcpserver"
	"graphconductor/internal/server/oidc"
	"graphconductor/internal/server/rest"
	"graphconductor/internal/server/service"
)

const (
	headerTimeout = 10 * time.Second
	bodyTimeout   = time.Minute
	writeTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	// shutdownGrace is how long calls under way get before those still waiting are cancelled.
	shutdownGrace = 5 * time.Second
)

// Server is a listening HTTP server.
type Server struct {
	engine  *conductor.Engine
	served  *service.Service
	options Options
	log     *slog.Logger

	listener net.Listener
	loopback bool
	// own is the origin that it listens on, and origin the one that callers know.
	own, origin string
	// certificate and issuer are nil unless they are configured.
	certificate *certificate
	issuer      *oidc.Verifier

	mcp      *mcpEndpoint
	console  *console.Console
	handler  http.Handler
	handlers sync.WaitGroup
	stopping chan struct{}
}

// Listen binds the address. Serve must follow.
func Listen(ctx context.Context, address string, served *service.Service, options Options, log *slog.Logger) (_ *Server, err error) {
	if err := options.Check(address); err != nil {
		return nil, err
	}
	s := &Server{engine: served.Engine, served: served, options: options, log: log, stopping: make(chan struct{})}
	if s.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", address); err != nil {
		return nil, err
	}
	if err := s.assemble(); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	return s, nil
}

func (s *Server) assemble() (err error) {
	bound := s.listener.Addr().(*net.TCPAddr)
	// A name may resolve otherwise than it did for the check.
	if err := s.options.checkAddress(bound.String()); err != nil {
		return err
	}
	if s.certificate, err = s.options.certificate(); err != nil {
		return err
	}
	if s.loopback, s.own = bound.IP.IsLoopback(), "http://"+bound.String(); s.certificate != nil {
		s.own = "https://" + bound.String()
	}
	s.origin = cmp.Or(strings.TrimSuffix(s.options.PublicURL, "/"), s.own)
	if issuer := s.options.OIDC; issuer.Issuer != "" {
		issuer.Audience = cmp.Or(issuer.Audience, s.origin+"/mcp")
		if s.issuer, err = oidc.New(issuer, s.engine, s.log); err != nil {
			return err
		}
	}
	api, err := rest.New(s.engine, s.served.Catalog)
	if err != nil {
		return err
	}
	s.mcp = newMCPEndpoint(s, mcpserver.New(s.served, s.log))
	s.console = console.New(s.engine, console.Options{
		Identify: s.identify, NoAuth: s.options.NoAuth, Secure: strings.HasPrefix(s.origin, "https:"), Log: s.log,
		RateLimit: s.options.RateLimit, Runs: s.served.Runs, Workflows: s.served.Workflows,
	})
	s.handler = s.routes(api)
	return nil
}

// URL is the MCP endpoint.
func (s *Server) URL() string { return s.own + "/mcp" }

// ConsoleURL is the console's first page.
func (s *Server) ConsoleURL() string { return s.origin + "/" }

// SignInLink opens the console as an identity, once.
func (s *Server) SignInLink(who conductor.Identity) string {
	return s.origin + s.console.SignInLink(who)
}

// Serve answers until ctx ends, then lets the calls under way finish.
func (s *Server) Serve(ctx context.Context) error {
	requests, cancelRequests := context.WithCancel(context.WithoutCancel(ctx))
	defer s.mcp.server.Close()
	defer cancelRequests()
	server := &http.Server{
		Handler: s.handler, ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: 64 << 10,
		BaseContext: func(net.Listener) context.Context { return requests },
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- s.accept(server) }()
	select {
	case err := <-failed:
		return errors.Join(err, s.endStreams(requests))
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
		streamsEnded <- s.endStreams(patience)
	})
	if server.Shutdown(patience) != nil {
		return errors.Join(server.Close(), <-streamsEnded)
	}
	s.awaitSockets(patience)
	return <-streamsEnded
}

func (s *Server) accept(server *http.Server) error {
	if s.certificate == nil {
		return server.Serve(s.listener)
	}
	server.TLSConfig = s.certificate.config(s.log)
	return server.ServeTLS(s.listener, "", "")
}

func (s *Server) endStreams(ctx context.Context) error {
	close(s.stopping)
	s.console.Close()
	return s.mcp.close(ctx)
}

func (s *Server) awaitSockets(patience context.Context) {
	ended := make(chan struct{})
	go func() {
		s.handlers.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-patience.Done():
	}
}
