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

// authenticate finds the caller's identity, and cancels a long request once its token is revoked. If the token cannot
// be checked, because the store or the issuer is down, next gets that error and an identity without rights.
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
		guarded := newGuardedWriter(w, cancel, func() bool {
			_, err := s.identify(context.WithoutCancel(ctx), token)
			return conductor.StatusOf(err) == conductor.PermissionDenied
		})
		defer guarded.finish(func(cause error) { s.challenge(w, true, cause) })
		next(guarded, r.WithContext(ctx), who, err)
	})
}

// protect puts a route behind the token check and the rate limit.
func (s *Server) protect(route web.Route) http.Handler {
	return s.authenticate(func(w *guardedWriter, r *http.Request, who conductor.Identity, err error) {
		s.handlers.Add(1) // a WebSocket outlives http.Server.Shutdown
		defer s.handlers.Done()
		who.Agent = cmp.Or(who.Agent, mcpserver.OSUser()) // --no-auth may come without --agent
		caller := web.Caller{Identity: who, Revoked: w.checkRevoked, Stopping: s.stopping, Throttle: func() error {
			return s.engine.Throttle(r.Context(), who.Agent, s.options.RateLimit)
		}}
		if err == nil {
			err = caller.Throttle()
		}
		if err != nil {
			web.WriteRefusal(w, err)
			return
		}
		route.Handle(w, r, caller)
	})
}

// challenge sends a 401 with the WWW-Authenticate header that tells the client how to authenticate.
func (s *Server) challenge(w http.ResponseWriter, hadToken bool, cause error) {
	challenge := `Bearer realm="graph-conductor"`
	if hadToken {
		challenge += `, error="invalid_token"`
	}
	if s.issuer != nil {
		challenge += `, resource_metadata="` + s.publicOrigin + metadataPath + `/mcp"`
	}
	w.Header().Set("WWW-Authenticate", challenge)
	web.JSON(w, http.StatusUnauthorized, cause)
}

func (s *Server) identify(ctx context.Context, token string) (conductor.Identity, error) {
	switch {
	case s.options.NoAuth != nil:
		return *s.options.NoAuth, nil
	case token == "":
		return conductor.Identity{}, conductor.Refuse(conductor.PermissionDenied,
			"Send Authorization: Bearer TOKEN. Get one from: graph-conductor agent add NAME --role ROLE",
			"the request has no bearer token")
	case s.issuer != nil && oidc.IsJWT(token):
		return s.issuer.Identify(ctx, token)
	}
	return s.engine.Authenticate(ctx, token)
}
