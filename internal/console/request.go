package console

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strconv"

	"graphconductor/conductor"
)

// requestContext holds one HTTP request, its response writer and its user. Every handler receives one.
type requestContext struct {
	console *Console
	w       http.ResponseWriter
	r       *http.Request
	query   url.Values
	// user and session are set by authorize, unless the route is open to anyone.
	user    user
	session *conductor.Session
	// refs caches the results of lookUpRef by id.
	refs map[string]*entityRef
}

func (rc *requestContext) ctx() context.Context { return rc.r.Context() }

// serve checks the route's access and runs its handler. An error from either becomes the error page.
func (rc *requestContext) serve(route route) {
	if err := rc.authorize(route.access); err != nil {
		rc.showError(err)
		return
	}
	if err := route.handle(rc); err != nil {
		rc.showError(err)
	}
}

// authorize parses the form, identifies the user, applies the rate limit and opens a session on the workspace in
// the path. A POST must also carry the user's form token.
func (rc *requestContext) authorize(access access) (err error) {
	if err := rc.readForm(); err != nil {
		return err
	}
	if access == anyone {
		return nil
	}
	if rc.user, err = rc.console.identify(rc.r); err != nil {
		return err
	}
	engine := rc.console.engine
	if err := engine.Throttle(rc.ctx(), rc.user.who.Agent, rc.console.options.RateLimit); err != nil {
		return err
	}
	if rc.session, err = engine.Session(rc.user.who, rc.r.PathValue("workspace")); err != nil {
		// Fall back to the user's default workspace, if there is one, so that the error page has a navigation bar.
		rc.session, _ = engine.Session(rc.user.who, "")
		if access == member {
			return err
		}
	}
	if rc.r.Method != http.MethodPost {
		return nil
	}
	if !hmac.Equal([]byte(rc.r.PostForm.Get("form_token")), []byte(rc.formToken())) {
		return conductor.Refuse(conductor.PermissionDenied, "Nothing was changed. Reload the page and try again.",
			"the form is not from this session")
	}
	return nil
}

// crossOrigin refuses posts from other origins. That includes another port of the same host, which a SameSite
// cookie would let through.
var crossOrigin = http.NewCrossOriginProtection()

func (rc *requestContext) readForm() error {
	if crossOrigin.Check(rc.r) != nil {
		return conductor.Refuse(conductor.PermissionDenied, "Nothing was changed. Use the console's own pages.",
			"the request came from another site")
	}
	err := rc.r.ParseForm()
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return conductor.Refuse(conductor.LimitExceeded, "Shorten what you typed.",
			"the form is past the limit of %d bytes", maxFormBytes)
	}
	if err != nil {
		return conductor.Refuse(conductor.ValidationError, "Start again from one of the console's own pages.",
			"the address or the form is not properly encoded")
	}
	return nil
}

// formToken returns the token that protects forms against cross-site request forgery. It is an HMAC of the user's
// secret, so it is valid for one session only.
func (rc *requestContext) formToken() string {
	mac := hmac.New(sha256.New, rc.console.formKey)
	mac.Write([]byte(rc.user.secret))
	return hex.EncodeToString(mac.Sum(nil))
}

// requiredParam returns a query parameter, and refuses the request if it is empty.
func (rc *requestContext) requiredParam(name string) (string, error) {
	if value := rc.query.Get(name); value != "" {
		return value, nil
	}
	return "", conductor.Invalid(name, "Follow a link from the timeline or from search.", "is required")
}

// intParam reads a whole number from the form or the query. It returns nil if the parameter is empty.
func (rc *requestContext) intParam(name string) (*int64, error) {
	text := rc.r.Form.Get(name)
	if text == "" {
		return nil, nil
	}
	number, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return nil, conductor.Invalid(name, "Use digits only.", "%.40q is not a whole number", text)
	}
	return &number, nil
}

// linkWith returns a link to the current page with some parameters changed. The arguments are pairs of name and
// value, and an empty value removes the parameter. The current flash message is not carried over.
func (rc *requestContext) linkWith(pairs ...string) string {
	query := maps.Clone(rc.query)
	query.Del("done")
	for i := 0; i < len(pairs); i += 2 {
		if name, value := pairs[i], pairs[i+1]; value == "" {
			query.Del(name)
		} else {
			query.Set(name, value)
		}
	}
	return (&url.URL{Path: rc.r.URL.Path, RawQuery: query.Encode()}).String()
}

// pager holds the links below a list.
type pager struct{ First, Next string }

// listPage selects the page of a list whose cursor is in the named query parameter.
func (rc *requestContext) listPage(name string, limit int) conductor.Page {
	return conductor.Page{Limit: limit, Cursor: rc.query.Get(name)}
}

// pager builds the links below a list whose cursor is in the named query parameter. A page with one list calls
// that parameter "cursor". On a page with several, each list has a heading with the id NAME-title, and the links
// jump to it.
func (rc *requestContext) pager(name, nextCursor string) (links pager) {
	heading := ""
	if name != "cursor" {
		heading = "#" + name + "-title"
	}
	if rc.query.Get(name) != "" {
		links.First = rc.linkWith(name, "") + heading
	}
	if nextCursor != "" {
		links.Next = rc.linkWith(name, nextCursor) + heading
	}
	return links
}

func (rc *requestContext) redirect(path string) error {
	http.Redirect(rc.w, rc.r, path, http.StatusSeeOther)
	return nil
}

// redirectToPage redirects to a page of the workspace.
func (rc *requestContext) redirectToPage(page string) error {
	return rc.redirect("/w/" + rc.session.Workspace() + "/" + page)
}

// home redirects to the timeline.
func home(rc *requestContext) error {
	if rc.session == nil {
		// The user has no default workspace. Asking again gives the engine's reason.
		_, err := rc.console.engine.Session(rc.user.who, "")
		return err
	}
	return rc.redirectToPage("timeline")
}
