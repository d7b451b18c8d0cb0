package console

import (
	"cmp"
	"net/http"
	"regexp"

	"graphconductor/conductor"
)

type signInForm struct {
	// Next is the page to open after signing in.
	Next    string
	Refusal *conductor.Error
}

// consolePath matches the addresses that signing in may redirect to, which prevents an open redirect.
var consolePath = regexp.MustCompile(`^/w/[A-Za-z0-9][\w.-]*/[a-z-]+(\?[!-~]*)?$`)

func signInPage(rc *requestContext) error {
	if rc.console.options.NoAuth != nil {
		return rc.redirect("/")
	}
	return rc.render(http.StatusOK, rc.bareTemplateData(view{Template: "signin", Title: "Sign in", Data: signInForm{}}))
}

// askToSignIn shows the sign-in form in place of the requested page, and remembers that page.
func (rc *requestContext) askToSignIn(cause signInError) error {
	form := signInForm{Next: consolePath.FindString(rc.r.PostForm.Get("next"))}
	if rc.r.Method == http.MethodGet {
		form.Next = consolePath.FindString(rc.r.URL.RequestURI())
	}
	if cause.refusal != nil {
		form.Refusal = conductor.RefusalOf(cause.refusal)
	}
	rc.w.Header().Set("WWW-Authenticate", `Bearer realm="graph-conductor"`)
	page := view{Template: "signin", Title: "Sign in", Data: form}
	return rc.render(http.StatusUnauthorized, rc.bareTemplateData(page))
}

func signInByToken(rc *requestContext) error {
	if rc.console.options.NoAuth != nil {
		return rc.redirect("/")
	}
	token := rc.r.PostForm.Get("token")
	if token == "" {
		return signInError{}
	}
	who, err := rc.console.checkToken(rc.r, token)
	if err != nil {
		return err
	}
	rc.startSession(credential{who: who, token: token})
	return rc.redirect(cmp.Or(consolePath.FindString(rc.r.PostForm.Get("next")), "/"))
}

// signInByLink always redirects, so that the link's secret never becomes a page's address or a Referer header.
func signInByLink(rc *requestContext) error {
	if rc.r.Method == http.MethodHead { // a link checker must not use up the link
		return rc.redirect("/signin")
	}
	if link, found := rc.console.links.take(rc.query.Get("code")); found {
		rc.startSession(link)
	} else if _, err := rc.console.identify(rc.r); err != nil {
		return rc.redirect("/signin?done=spent-link")
	}
	return rc.redirect("/")
}

// startSession ends the browser's current session, if it has one, and sets the cookie for a new one.
func (rc *requestContext) startSession(session credential) {
	c := rc.console
	c.sessions.take(c.sessionSecret(rc.r))
	http.SetCookie(rc.w, c.cookie(rc.r, c.sessions.issue(session), int(sessionTTL.Seconds())))
}

func signOut(rc *requestContext) error {
	c := rc.console
	c.sessions.take(c.sessionSecret(rc.r))
	http.SetCookie(rc.w, c.cookie(rc.r, "", -1))
	return rc.redirect("/signin?done=signed-out")
}
