package httpserver

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/netx"
	"graphconductor/internal/server/web"
)

// checkOrigin refuses requests from foreign web pages. It checks the Host header against DNS rebinding, and the
// Origin header against cross-site requests.
func (s *Server) checkOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		switch {
		case !s.hostAllowed(r.Host):
			web.WriteRefusal(w, conductor.Refuse(conductor.PermissionDenied,
				"Start the server with --allowed-hosts NAME.", "the Host header is not allowed"))
		case containsFold(s.options.AllowedOrigins, origin):
			if !answerCORS(w, r, origin) {
				next.ServeHTTP(w, r)
			}
		case len(r.Header["Origin"]) > 0 && !isSameOrigin(origin, r.Host) && !strings.EqualFold(origin, s.publicOrigin):
			web.WriteRefusal(w, conductor.Refuse(conductor.PermissionDenied,
				"Start the server with --allowed-origins URL.", "the Origin header is not allowed"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// hostAllowed reports whether a Host header is accepted. A server that is not on loopback and has no --allowed-hosts
// accepts any name, since it requires tokens anyway.
func (s *Server) hostAllowed(host string) bool {
	name, allowed := hostname(host), s.options.AllowedHosts
	if !s.loopback && len(allowed) == 0 {
		return true
	}
	return isLoopback(name) || s.isPublicHost(name) || containsFold(allowed, name) || containsFold(allowed, host)
}

func (s *Server) isPublicHost(name string) bool {
	_, authority, named := strings.Cut(s.options.PublicURL, "://")
	return named && strings.EqualFold(name, hostname(strings.TrimSuffix(authority, "/")))
}

// isSameOrigin reports whether an Origin header names the request's own host. All loopback hosts count as the same.
func isSameOrigin(origin, host string) bool {
	parsed, err := url.Parse(origin)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return false
	}
	return strings.EqualFold(parsed.Host, host) || isLoopback(parsed.Hostname()) && isLoopback(hostname(host))
}

// answerCORS sets the CORS headers for an allowed origin. If the request is a preflight, it also sends the response
// and returns true.
func answerCORS(w http.ResponseWriter, r *http.Request, origin string) bool {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "Mcp-Session-Id, WWW-Authenticate, Retry-After")
	header.Add("Vary", "Origin")
	if r.Method != http.MethodOptions {
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Idempotency-Key, Last-Event-ID, "+
		"Mcp-Method, Mcp-Name, Mcp-Protocol-Version, Mcp-Session-Id")
	w.WriteHeader(http.StatusNoContent)
	return true
}

func hostname(authority string) string { return (&url.URL{Host: authority}).Hostname() }

// isLoopback ignores letter case, as the Host and Origin headers do.
func isLoopback(name string) bool { return netx.IsLoopbackHost(strings.ToLower(name)) }

func containsFold(list []string, wanted string) bool {
	return wanted != "" && slices.ContainsFunc(list, func(item string) bool {
		return strings.EqualFold(strings.TrimSuffix(item, "/"), wanted)
	})
}
