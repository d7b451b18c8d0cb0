// Package console is the web console, where a person watches the graph, undoes work and judges
// dead letters. It makes engine calls only, under the visitor's own identity.
//
// A page is a handler in page_NAME.go, a template in templates/pages, and a line in routes.go.
package console

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

const (
	sessionLife  = 12 * time.Hour
	linkLife     = 5 * time.Minute
	mostSessions = 1000
	mostLinks    = 100
	// mostFormBytes leaves room for an OIDC token, or a note with every byte escaped.
	mostFormBytes = 64 << 10
	writeTimeout  = 30 * time.Second
)

// Options configure a console.
type Options struct {
	// Identify gives a bearer token's identity. A PERMISSION_DENIED error means refused; any other
	// means that the store could not be asked. It defaults to the engine's own tokens.
	Identify func(ctx context.Context, token string) (conductor.Identity, error)
	// NoAuth, if set, is every visitor's identity, and nobody signs in.
	NoAuth *conductor.Identity
	// Secure marks the cookie for HTTPS only.
	Secure bool
	// RateLimit is the requests a second that each agent may send; 0 is no limit.
	RateLimit float64
	// Log defaults to slog.Default.
	Log *slog.Logger
	// Runs and Workflows are nil unless they are served, and their pages are then absent.
	Runs      *runs.Runs
	Workflows *workflows.Workflows
}

// Console is an http.Handler to mount at "/", behind a check of the Host header.
type Console struct {
	engine          *conductor.Engine
	options         Options
	mux             *http.ServeMux
	sessions, links *passes
	plans           plans
	// formKey signs form tokens.
	formKey []byte
	closed  chan struct{}
	closing sync.Once
}

// New returns a console on an engine.
func New(engine *conductor.Engine, options Options) *Console {
	options.Log = cmp.Or(options.Log, slog.Default())
	if options.Identify == nil {
		options.Identify = engine.Authenticate
	}
	c := &Console{
		engine: engine, options: options, mux: http.NewServeMux(), formKey: []byte(rand.Text()), closed: make(chan struct{}),
		sessions: newPasses(sessionLife, mostSessions), links: newPasses(linkLife, mostLinks),
	}
	for _, route := range options.routes() {
		c.mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			(&visit{console: c, w: w, r: r, query: r.URL.Query()}).serve(route)
		})
	}
	return c
}

var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"X-Content-Type-Options":       "nosniff",
	"Cache-Control":                "no-store",
	"Cross-Origin-Resource-Policy": "same-origin",
	// With no-referrer, browsers would post forms with "Origin: null".
	"Referrer-Policy": "same-origin",
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range securityHeaders {
		w.Header().Set(name, value)
	}
	r.Body = http.MaxBytesReader(w, r.Body, mostFormBytes)
	c.mux.ServeHTTP(w, r)
}

// SignInLink returns the path and query of a link that signs in as who. It works once, for a few minutes.
func (c *Console) SignInLink(who conductor.Identity) string {
	return "/signin/link?code=" + c.links.issue(pass{who: who})
}

// Close ends the live streams.
func (c *Console) Close() { c.closing.Do(func() { close(c.closed) }) }
