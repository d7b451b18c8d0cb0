package httpserver

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
)

// checkOrigin keeps web pages out: by Host against DNS rebinding, and by Origin against the rest.
func (s *Server) checkOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		switch {
		case !s.hostAllowed(r.Host):
			web.JSON(w, http.StatusForbidden, web.Refusal(conductor.PermissionDenied, "the Host header is not allowed", "Start the server with --allowed-hosts NAME."))
		case containsFold(s.options.AllowedOrigins, origin):
			if !answerCORS(w, r, origin) {
				next.ServeHTTP(w, r)
			}
		case len(r.Header["Origin"]) > 0 && !ownOrigin(origin, r.Host) && !strings.EqualFold(origin, s.origin):
			web.JSON(w, http.StatusForbidden, web.Refusal(conductor.PermissionDenied, "the Origin header is not allowed", "Start the server with --allowed-origins URL."))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// hostAllowed lets any name reach a server off loopback that lists none, since it needs tokens anyway.
func (s *Server) hostAllowed(host string) bool {
	name, allowed := hostname(host), s.options.AllowedHosts
	return isLoopback(name) || s.isPublicHost(name) || containsFold(allowed, name) || containsFold(allowed, host) || !s.loopback && len(allowed) == 0
}

func (s *Server) isPublicHost(name string) bool {
	_, authority, named := strings.Cut(s.options.PublicURL, "://")
	return named && strings.EqualFold(name, hostname(strings.TrimSuffix(authority, "/")))
}

func ownOrigin(origin, host string) bool {
	parsed, err := url.Parse(origin)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return false
	}
	return strings.EqualFold(parsed.Host, host) || isLoopback(parsed.Hostname()) && isLoopback(hostname(host))
}

// answerCORS reports whether the request was a preflight, which needs no further answer.
func answerCORS(w http.ResponseWriter, r *http.Request, origin string) bool {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "Mcp-Session-Id, WWW-Authenticate, Retry-After")
	header.Add("Vary", "Origin")
	if r.Method != http.MethodOptions {
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Idempotency-Key, Last-Event-ID, Mcp-Method, Mcp-Name, Mcp-Protocol-Version, Mcp-Session-Id")
	w.WriteHeader(http.StatusNoContent)
	return true
}

func hostname(authority string) string { return (&url.URL{Host: authority}).Hostname() }

func isLoopback(name string) bool {
	address, err := netip.ParseAddr(name)
	return strings.EqualFold(name, "localhost") || err == nil && address.IsLoopback()
}

func containsFold(list []string, wanted string) bool {
	return wanted != "" && slices.ContainsFunc(list, func(item string) bool { return strings.EqualFold(strings.TrimSuffix(item, "/"), wanted) })
}
