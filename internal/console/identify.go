package console

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"graphconductor/conductor"
)

// visitor is who sent a request.
type visitor struct {
	who conductor.Identity
	// secret is what proved it, which form tokens are bound to.
	secret    string
	hasCookie bool
}

// stranger means that the visitor must sign in. refusal is nil if no token was tried.
type stranger struct{ refusal error }

func (stranger) Error() string { return "not signed in" }

// identify asks about the token afresh each time, so that revoking it ends its sessions.
func (c *Console) identify(r *http.Request) (visitor, error) {
	if c.options.NoAuth != nil {
		who := *c.options.NoAuth
		who.Agent = cmp.Or(who.Agent, "console") // as an MCP client goes by its own name
		return visitor{who: who}, nil
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		who, err := c.checkToken(r, token)
		return visitor{who: who, secret: token}, err
	}
	secret := c.cookieOf(r)
	session, found := c.sessions.find(secret)
	if !found {
		return visitor{}, stranger{}
	}
	var err error
	if session.token != "" {
		if session.who, err = c.checkToken(r, session.token); isStranger(err) {
			c.sessions.take(secret)
		}
	}
	return visitor{who: session.who, secret: secret, hasCookie: true}, err
}

func (c *Console) checkToken(r *http.Request, token string) (conductor.Identity, error) {
	who, err := c.options.Identify(r.Context(), strings.TrimSpace(token))
	if conductor.StatusOf(err) == conductor.PermissionDenied {
		err = stranger{err}
	}
	return who, err
}

// cookie is named after the port, because browsers share a host's cookies among its ports.
func (c *Console) cookie(r *http.Request, value string, maxAge int) *http.Cookie {
	name := "graph_conductor_" + (&url.URL{Host: r.Host}).Port()
	if c.options.Secure {
		name = "__Host-" + name
	}
	return &http.Cookie{
		Name: name, Value: value, Path: "/", MaxAge: maxAge, HttpOnly: true, Secure: c.options.Secure,
		SameSite: http.SameSiteLaxMode, // so that a link to a run, in a chat or a ticket, opens signed in
	}
}

func (c *Console) cookieOf(r *http.Request) string {
	cookie, err := r.Cookie(c.cookie(r, "", 0).Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}
