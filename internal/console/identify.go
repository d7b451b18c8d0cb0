package console

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"graphconductor/conductor"
)

// user is the sender of a request.
type user struct {
	who conductor.Identity
	// secret is the bearer token or cookie value that identified the user. Form tokens are derived from it.
	secret    string
	hasCookie bool
}

// signInError means that the user must sign in. refusal says why a token was refused, and is nil if none was sent.
type signInError struct{ refusal error }

func (signInError) Error() string { return "not signed in" }

func needsSignIn(err error) bool { return errors.As(err, new(signInError)) }

// identify finds a request's user from its bearer token or its session cookie. A session's token is checked again
// on every request, so that revoking a token ends its sessions.
func (c *Console) identify(r *http.Request) (user, error) {
	if c.options.NoAuth != nil {
		who := *c.options.NoAuth
		who.Agent = cmp.Or(who.Agent, "console") // the default name, as an MCP client's is its own name
		return user{who: who}, nil
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		who, err := c.checkToken(r, token)
		return user{who: who, secret: token}, err
	}
	secret := c.sessionSecret(r)
	session, found := c.sessions.find(secret)
	if !found {
		return user{}, signInError{}
	}
	var err error
	if session.token != "" {
		if session.who, err = c.checkToken(r, session.token); needsSignIn(err) {
			c.sessions.take(secret)
		}
	}
	return user{who: session.who, secret: secret, hasCookie: true}, err
}

// checkToken returns a token's identity, or a signInError if the token is refused.
func (c *Console) checkToken(r *http.Request, token string) (conductor.Identity, error) {
	who, err := c.options.Identify(r.Context(), strings.TrimSpace(token))
	if conductor.StatusOf(err) == conductor.PermissionDenied {
		err = signInError{err}
	}
	return who, err
}

// cookie builds the session cookie. Its name includes the port, because browsers share a host's cookies among all
// its ports.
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

// sessionSecret returns the value of the request's session cookie, or "".
func (c *Console) sessionSecret(r *http.Request) string {
	cookie, err := r.Cookie(c.cookie(r, "", 0).Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}
