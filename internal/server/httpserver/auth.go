package httpserver

import (
	"cmp"
	"context"
	"net/http"

	"graphconductor/conductor"
	"graphconductor/internal/server/mcpserver"
	"graphconductor/internal/server/oidc"
	"graphconductor/internal/server/web"
)

// authenticate finds the caller's identity, and ends a long request once its token is revoked.
// If the store cannot be asked, next gets that error and an identity that holds nothing.
func (s *Server) authenticate(next func(*guardedWriter, *http.Request, conductor.Identity, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token := web.Token(r)
		who, err := s.identify(r.Context(), token)
		if conductor.StatusOf(err) == conductor.PermissionDenied {
			s.challenge(w, token != "", err)
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		guarded := guard(w, cancel, func() bool {
			_, err := s.identify(context.WithoutCancel(ctx), token)
			return conductor.StatusOf(err) == conductor.PermissionDenied
		})
		defer guarded.finish(func(cause error) { s.challenge(w, true, cause) })
		next(guarded, r.WithContext(ctx), who, err)
	})
}

// admit puts a route behind the token check and the rate limit.
func (s *Server) admit(route web.Route) http.Handler {
	return s.authenticate(func(w *guardedWriter, r *http.Request, who conductor.Identity, err error) {
		s.handlers.Add(1) // a WebSocket outlives http.Server.Shutdown
		defer s.handlers.Done()
		who.Agent = cmp.Or(who.Agent, mcpserver.OSUser()) // --no-auth may name none
		caller := web.Caller{Identity: who, Revoked: w.checkRevoked, Stopping: s.stopping, Throttle: func() error {
			return s.engine.Throttle(r.Context(), who.Agent, s.options.RateLimit)
		}}
		if err == nil {
			err = caller.Throttle()
		}
		if err != nil {
			web.Refuse(w, err)
			return
		}
		route.Handle(w, r, caller)
	})
}

func (s *Server) challenge(w http.ResponseWriter, hadToken bool, cause error) {
	challenge := `Bearer realm="graph-conductor"`
	if hadToken {
		challenge += `, error="invalid_token"`
	}
	if s.issuer != nil {
		challenge += `, resource_metadata="` + s.origin + metadataPath + `/mcp"`
	}
	w.Header().Set("WWW-Authenticate", challenge)
	web.JSON(w, http.StatusUnauthorized, cause)
}

func (s *Server) identify(ctx context.Context, token string) (conductor.Identity, error) {
	switch {
	case s.options.NoAuth != nil:
		return *s.options.NoAuth, nil
	case token == "":
		return conductor.Identity{}, web.Refusal(conductor.PermissionDenied, "the request has no bearer token",
			"Send Authorization: Bearer TOKEN. Get one from: graph-conductor agent add NAME --role ROLE")
	case s.issuer != nil && oidc.IsJWT(token):
		return s.issuer.Identify(ctx, token)
	}
	return s.engine.Authenticate(ctx, token)
}
