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
	// shutdownGrace is how long calls may go on after a shutdown begins, before they are cancelled.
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
	// listenOrigin is the origin of the bound address. publicOrigin is --public-url if that is set, and else the
	// same.
	listenOrigin, publicOrigin string
	// certificate and issuer are nil unless they are configured.
	certificate *certificate
	issuer      *oidc.Verifier

	mcp      *mcpEndpoint
	console  *console.Console
	handler  http.Handler
	handlers sync.WaitGroup
	stopping chan struct{}
}

// Listen checks the options and binds the address. The caller must then call Serve, which closes the listener.
func Listen(
	ctx context.Context, address string, served *service.Service, options Options, log *slog.Logger,
) (*Server, error) {
	cert, err := options.prepare(address)
	if err != nil {
		return nil, err
	}
	s := &Server{
		engine: served.Engine, served: served, options: options, log: log,
		certificate: cert, stopping: make(chan struct{}),
	}
	if s.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", address); err != nil {
		return nil, err
	}
	if err := s.assemble(); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	return s, nil
}

// assemble builds the parts of the server that depend on the bound address.
func (s *Server) assemble() (err error) {
	bound := s.listener.Addr().(*net.TCPAddr)
	// Check the bound address too, since a host name may resolve differently the second time.
	if err := s.options.checkAddress(bound.String()); err != nil {
		return err
	}
	s.loopback = bound.IP.IsLoopback()
	s.listenOrigin = "http://" + bound.String()
	if s.certificate != nil {
		s.listenOrigin = "https://" + bound.String()
	}
	s.publicOrigin = cmp.Or(strings.TrimSuffix(s.options.PublicURL, "/"), s.listenOrigin)
	if issuer := s.options.OIDC; issuer.Issuer != "" {
		issuer.Audience = cmp.Or(issuer.Audience, s.publicOrigin+"/mcp")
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
		Identify: s.identify, NoAuth: s.options.NoAuth, Log: s.log,
		Secure:    strings.HasPrefix(s.publicOrigin, "https:"),
		RateLimit: s.options.RateLimit, Runs: s.served.Runs, Workflows: s.served.Workflows,
	})
	s.handler = s.routes(api)
	return nil
}

// URL returns the URL of the MCP endpoint.
func (s *Server) URL() string { return s.listenOrigin + "/mcp" }

// ConsoleURL returns the URL of the console's home page.
func (s *Server) ConsoleURL() string { return s.publicOrigin + "/" }

// SignInLink returns a single-use URL that signs in to the console as who.
func (s *Server) SignInLink(who conductor.Identity) string {
	return s.publicOrigin + s.console.SignInLink(who)
}

// Serve handles requests until ctx is cancelled. It then gives the calls in flight shutdownGrace to finish.
func (s *Server) Serve(ctx context.Context) error {
	requests, cancelRequests := context.WithCancel(context.WithoutCancel(ctx))
	defer s.mcp.server.Close()
	defer cancelRequests()
	server := &http.Server{
		Handler: s.handler, ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, IdleTimeout: idleTimeout,
		MaxHeaderBytes: 64 << 10,
		BaseContext:    func(net.Listener) context.Context { return requests },
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- s.accept(server) }()
	select {
	case err := <-failed:
		return errors.Join(err, s.endStreams(requests))
	case <-ctx.Done():
	}
	graceTimer := time.AfterFunc(shutdownGrace, cancelRequests)
	defer graceTimer.Stop()
	shutdownCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace+time.Second)
	defer cancel()
	// Streams end once the listener is closed, so that their clients cannot open new ones.
	streamsEnded := make(chan error, 1)
	server.RegisterOnShutdown(func() {
		s.log.Info("shutting down")
		streamsEnded <- s.endStreams(shutdownCtx)
	})
	if server.Shutdown(shutdownCtx) != nil {
		return errors.Join(server.Close(), <-streamsEnded)
	}
	s.awaitSockets(shutdownCtx)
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

// awaitSockets waits for the WebSocket handlers, which http.Server.Shutdown does not track.
func (s *Server) awaitSockets(ctx context.Context) {
	ended := make(chan struct{})
	go func() {
		s.handlers.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-ctx.Done():
	}
}
