package console

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strconv"

	"graphconductor/conductor"
)

// visit is one request.
type visit struct {
	console *Console
	w       http.ResponseWriter
	r       *http.Request
	query   url.Values
	// visitor and session are set once the route's access has been checked.
	visitor visitor
	session *conductor.Session
	known   map[string]*subject
}

func (v *visit) ctx() context.Context { return v.r.Context() }

func (v *visit) serve(route route) {
	err := v.admit(route.access)
	if err == nil {
		err = route.handle(v)
	}
	if err != nil {
		v.fail(err)
	}
}

func (v *visit) admit(access access) (err error) {
	if err := v.readForm(); err != nil || access == anyone {
		return err
	}
	if v.visitor, err = v.console.identify(v.r); err != nil {
		return err
	}
	if err := v.console.engine.Throttle(v.ctx(), v.visitor.who.Agent, v.console.options.RateLimit); err != nil {
		return err
	}
	if v.session, err = v.console.engine.Session(v.visitor.who, v.r.PathValue("workspace")); err != nil {
		// The error page still offers the visitor's own workspaces, if there are any.
		v.session, _ = v.console.engine.Session(v.visitor.who, "")
		if access == member {
			return err
		}
	}
	if v.r.Method == http.MethodPost && !hmac.Equal([]byte(v.r.PostForm.Get("form_token")), []byte(v.formToken())) {
		return refuse(conductor.PermissionDenied, "the form is not from this session", "Nothing was changed. Reload the page and try again.")
	}
	return nil
}

// crossOrigin also refuses the same site on another port, which a SameSite cookie lets through.
var crossOrigin = http.NewCrossOriginProtection()

func (v *visit) readForm() error {
	if crossOrigin.Check(v.r) != nil {
		return refuse(conductor.PermissionDenied, "the request came from another site", "Nothing was changed. Use the console's own pages.")
	}
	err := v.r.ParseForm()
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return refuse(conductor.LimitExceeded, fmt.Sprintf("the form is past the limit of %d bytes", mostFormBytes), "Shorten what you typed.")
	} else if err != nil {
		return refuse(conductor.ValidationError, "the address or the form is not properly encoded", "Start again from one of the console's own pages.")
	}
	return nil
}

func (v *visit) formToken() string {
	mac := hmac.New(sha256.New, v.console.formKey)
	mac.Write([]byte(v.visitor.secret))
	return hex.EncodeToString(mac.Sum(nil))
}

// required reads a parameter that a page cannot do without.
func (v *visit) required(name string) (string, error) {
	if value := v.query.Get(name); value != "" {
		return value, nil
	}
	return "", refuse(conductor.ValidationError, name+": is required", "Follow a link from the timeline or from search.")
}

// number reads a whole number from the form or the query, and gives nil if there is none.
func (v *visit) number(name string) (*int64, error) {
	text := v.r.Form.Get(name)
	if text == "" {
		return nil, nil
	}
	number, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return nil, refuse(conductor.ValidationError, fmt.Sprintf("%s: %.40q is not a whole number", name, text), "Use digits only.")
	}
	return &number, nil
}

// with links to this page with some parameters changed, given as names and values. "" removes one.
func (v *visit) with(pairs ...string) string {
	query := maps.Clone(v.query)
	query.Del("done")
	for i := 0; i < len(pairs); i += 2 {
		if query.Set(pairs[i], pairs[i+1]); pairs[i+1] == "" {
			query.Del(pairs[i])
		}
	}
	return (&url.URL{Path: v.r.URL.Path, RawQuery: query.Encode()}).String()
}

// pager holds the links below a list.
type pager struct{ First, Next string }

// page asks for the part of a list that the parameter of that name points at.
func (v *visit) page(name string, limit int) conductor.Page {
	return conductor.Page{Limit: limit, Cursor: v.query.Get(name)}
}

// pager leads back to the list. A page's only list is named cursor; others have a heading NAME-title.
func (v *visit) pager(name, nextCursor string) (links pager) {
	heading := ""
	if name != "cursor" {
		heading = "#" + name + "-title"
	}
	if v.query.Get(name) != "" {
		links.First = v.with(name, "") + heading
	}
	if nextCursor != "" {
		links.Next = v.with(name, nextCursor) + heading
	}
	return links
}

func (v *visit) redirect(path string) error {
	http.Redirect(v.w, v.r, path, http.StatusSeeOther)
	return nil
}

// goTo redirects to a page of the workspace.
func (v *visit) goTo(page string) error {
	return v.redirect("/w/" + v.session.Workspace() + "/" + page)
}

func home(v *visit) error {
	if v.session == nil {
		_, err := v.console.engine.Session(v.visitor.who, "")
		return err
	}
	return v.goTo("timeline")
}
