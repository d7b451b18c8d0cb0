package console

import (
	"cmp"
	"net/http"
	"regexp"

	"graphconductor/conductor"
)

type signInForm struct {
	// Next is where to go afterwards.
	Next    string
	Refusal *conductor.Error
}

// ownPage matches the only addresses that signing in leads on to.
var ownPage = regexp.MustCompile(`^/w/[A-Za-z0-9][\w.-]*/[a-z-]+(\?[!-~]*)?$`)

func signInPage(v *visit) error {
	if v.console.options.NoAuth != nil {
		return v.redirect("/")
	}
	return v.render(http.StatusOK, v.bareFrame(view{Template: "signin", Title: "Sign in", Data: signInForm{}}))
}

// askToSignIn answers in place of the page that was asked for.
func (v *visit) askToSignIn(why stranger) error {
	form := signInForm{Next: ownPage.FindString(v.r.PostForm.Get("next"))}
	if v.r.Method == http.MethodGet {
		form.Next = ownPage.FindString(v.r.URL.RequestURI())
	}
	if why.refusal != nil {
		form.Refusal = refusalOf(why.refusal)
	}
	v.w.Header().Set("WWW-Authenticate", `Bearer realm="graph-conductor"`)
	return v.render(http.StatusUnauthorized, v.bareFrame(view{Template: "signin", Title: "Sign in", Data: form}))
}

func signInByToken(v *visit) error {
	if v.console.options.NoAuth != nil {
		return v.redirect("/")
	}
	token := v.r.PostForm.Get("token")
	if token == "" {
		return stranger{}
	}
	who, err := v.console.checkToken(v.r, token)
	if err != nil {
		return err
	}
	v.startSession(pass{who: who, token: token})
	return v.redirect(cmp.Or(ownPage.FindString(v.r.PostForm.Get("next")), "/"))
}

// signInByLink always redirects, so that the link is never a page's address or Referer.
func signInByLink(v *visit) error {
	if v.r.Method == http.MethodHead { // a link checker must not spend it
		return v.redirect("/signin")
	}
	if link, found := v.console.links.take(v.query.Get("code")); found {
		v.startSession(link)
	} else if _, err := v.console.identify(v.r); err != nil {
		return v.redirect("/signin?done=spent-link")
	}
	return v.redirect("/")
}

func (v *visit) startSession(session pass) {
	c := v.console
	c.sessions.take(c.cookieOf(v.r))
	http.SetCookie(v.w, c.cookie(v.r, c.sessions.issue(session), int(sessionLife.Seconds())))
}

func signOut(v *visit) error {
	c := v.console
	c.sessions.take(c.cookieOf(v.r))
	http.SetCookie(v.w, c.cookie(v.r, "", -1))
	return v.redirect("/signin?done=signed-out")
}
