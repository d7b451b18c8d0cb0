package httpserver

import (
	"context"
	"net/http"
	"strings"

	"graphconductor/conductor"
)

// authenticate finds the caller's identity, and ends a long request once its token is revoked.
// If the store cannot be asked, next gets that error and an identity that holds nothing.
func (s *Server) authenticate(next func(*guardedWriter, *http.Request, conductor.Identity, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		who, err := s.identify(r.Context(), r)
		if conductor.StatusOf(err) == conductor.PermissionDenied {
			unauthorised(w, err)
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		guarded := guard(w, cancel, func() bool {
			_, err := s.identify(ctx, r)
			return conductor.StatusOf(err) == conductor.PermissionDenied
		})
		defer guarded.finish()
		next(guarded, r.WithContext(ctx), who, err)
	})
}

func unauthorised(w http.ResponseWriter, cause error) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="graph-conductor"`)
	writeJSON(w, http.StatusUnauthorized, cause)
}

func (s *Server) identify(ctx context.Context, r *http.Request) (conductor.Identity, error) {
	if s.options.NoAuth != nil {
		return *s.options.NoAuth, nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || token == "" {
		return conductor.Identity{}, refusal(conductor.PermissionDenied, "the request has no bearer token",
			"Send Authorization: Bearer TOKEN. Get one from: graph-conductor agent add NAME --role ROLE")
	}
	return s.engine.Authenticate(ctx, token)
}
