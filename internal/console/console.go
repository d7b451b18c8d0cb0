// Package console is the web console, where a person watches the graph, undoes work and approves or dismisses dead
// letters. It only calls the engine, under the user's own identity, so the engine enforces every permission.
//
// To add a page:
//
//  1. Write its handler, a func(*requestContext) error, in page_NAME.go. The handler passes a view to
//     requestContext.show. If it returns an error, the user gets the error page.
//  2. Write its template, which defines "main", in templates/pages/NAME.html. The view's Data is .Data there.
//     Templates that several pages share are in templates/*.html.
//  3. Add a line to routes.go, and a sample request to routes_test.go, which checks the access to every route.
//  4. If the page belongs in the navigation bar, list it in navigation.go.
//
// The compiler does not check the fields, methods and functions that templates use, so search the templates after
// renaming one.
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
	sessionTTL  = 12 * time.Hour
	linkTTL     = 5 * time.Minute
	maxSessions = 1000
	maxLinks    = 100
	// maxFormBytes leaves room for an OIDC token, or a note with every byte escaped.
	maxFormBytes = 64 << 10
	writeTimeout = 30 * time.Second
)

// Options configure a console.
type Options struct {
	// Identify returns the identity that a bearer token stands for. A PERMISSION_DENIED error means that the token
	// is refused; any other error means that it could not be checked. The default is Engine.Authenticate.
	Identify func(ctx context.Context, token string) (conductor.Identity, error)
	// NoAuth, if set, turns signing in off and is the identity of every request.
	NoAuth *conductor.Identity
	// Secure marks the cookie for HTTPS only.
	Secure bool
	// RateLimit is how many requests a second each agent may send. 0 means no limit.
	RateLimit float64
	// Log defaults to slog.Default.
	Log *slog.Logger
	// Runs and Workflows are the layers that the server offers. A layer that is nil has no pages.
	Runs      *runs.Runs
	Workflows *workflows.Workflows
}

// Console is an http.Handler to mount at "/", behind a check of the Host header.
type Console struct {
	engine          *conductor.Engine
	options         Options
	mux             *http.ServeMux
	sessions, links *credentialStore
	layouts         layoutCache
	// formKey signs form tokens.
	formKey   []byte
	closed    chan struct{}
	closeOnce sync.Once
}

// New returns a console for an engine.
func New(engine *conductor.Engine, options Options) *Console {
	options.Log = cmp.Or(options.Log, slog.Default())
	if options.Identify == nil {
		options.Identify = engine.Authenticate
	}
	c := &Console{
		engine:   engine,
		options:  options,
		mux:      http.NewServeMux(),
		sessions: newCredentialStore(sessionTTL, maxSessions),
		links:    newCredentialStore(linkTTL, maxLinks),
		formKey:  []byte(rand.Text()),
		closed:   make(chan struct{}),
	}
	for _, route := range options.routes() {
		c.mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			rc := &requestContext{console: c, w: w, r: r, query: r.URL.Query()}
			rc.serve(route)
		})
	}
	return c
}

var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
		"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"X-Content-Type-Options":       "nosniff",
	"Cache-Control":                "no-store",
	"Cross-Origin-Resource-Policy": "same-origin",
	// With no-referrer, browsers would post forms with "Origin: null".
	"Referrer-Policy": "same-origin",
}

// ServeHTTP sets the security headers, limits the size of the body and routes the request.
func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range securityHeaders {
		w.Header().Set(name, value)
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	c.mux.ServeHTTP(w, r)
}

// SignInLink returns the path and query of a link that signs in as who. It works once, for a few minutes.
func (c *Console) SignInLink(who conductor.Identity) string {
	return "/signin/link?code=" + c.links.issue(credential{who: who})
}

// Close ends the live streams.
func (c *Console) Close() { c.closeOnce.Do(func() { close(c.closed) }) }
