package console

import (
	"embed"
	"html/template"
	"io"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"graphconductor/conductor"
)

//go:embed templates assets
var files embed.FS

// templates returns each page's template, combined with the layout and the shared parts. They are parsed on first
// use, since most invocations of the binary show no page.
var templates = sync.OnceValue(func() map[string]*template.Template {
	shared := template.Must(template.New("layout.html").Funcs(templateFuncs).ParseFS(files, "templates/*.html"))
	names, _ := fs.Glob(files, "templates/pages/*.html") // fails only on a bad pattern
	pages := map[string]*template.Template{}
	for _, name := range names {
		page := template.Must(shared.Clone())
		pages[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(page.ParseFS(files, name))
	}
	return pages
})

// view is the page that a handler wants shown.
type view struct {
	Template, Title string
	// Section is the entry of the navigation bar that the page is under.
	Section string
	// Live makes the page fetch itself again whenever the workspace changes. Source, if set, is the address to
	// fetch in place of the page's own.
	Live   bool
	Source string
	Data   any
}

// templateData is a view together with what the layout needs. Templates get it as $.
type templateData struct {
	view
	// Flash is the message that reports the outcome of the user's last action.
	Flash string
	// The remaining fields are unset if nobody is signed in.
	Who        conductor.Identity
	MaySignOut bool
	FormToken  string
	Current    conductor.WorkspaceInfo
	Workspaces []conductor.WorkspaceInfo
	NavItems   []navItem
	claims     []conductor.ClaimInfo
}

// bareTemplateData is for a page without a user or a navigation bar. It does not read the store.
func (rc *requestContext) bareTemplateData(page view) *templateData {
	return &templateData{view: page, Flash: flashMessages[rc.query.Get("done")]}
}

// templateData adds the user, the workspaces and the navigation bar to a view. It avoids Session.Status, which
// waits for the followers.
func (rc *requestContext) templateData(page view) (td *templateData, err error) {
	td = rc.bareTemplateData(page)
	td.Who, td.MaySignOut, td.FormToken = rc.user.who, rc.user.hasCookie, rc.formToken()
	if td.Workspaces, err = rc.console.engine.Workspaces(rc.ctx(), td.Who); err != nil {
		return nil, err
	}
	td.Current.Workspace = rc.session.Workspace()
	isCurrent := func(w conductor.WorkspaceInfo) bool { return w.Workspace == td.Current.Workspace }
	if at := slices.IndexFunc(td.Workspaces, isCurrent); at >= 0 {
		td.Current = td.Workspaces[at]
	}
	if td.claims, err = rc.session.Claims(rc.ctx()); err != nil {
		return nil, err
	}
	td.NavItems, err = rc.navItems(td)
	return td, err
}

// holderOf returns the held claim that covers a node, or nil.
func (td *templateData) holderOf(node conductor.Entity) *conductor.ClaimInfo {
	for i, claim := range td.claims {
		if claim.State == "held" && claim.Covers(node) {
			return &td.claims[i]
		}
	}
	return nil
}

// MayUndo reports whether the user may revert an agent's work.
func (td *templateData) MayUndo(agent string) bool {
	return td.Who.Role.Writes() && (td.Who.Role.RevertAny || agent == td.Who.Agent)
}

// show sends a view as the response.
func (rc *requestContext) show(page view) error {
	return rc.showWith(page, func(*templateData) error { return nil })
}

// showWith is like show, but first calls finish, which can complete the view from the workspace's totals and
// claims.
func (rc *requestContext) showWith(page view, finish func(*templateData) error) error {
	td, err := rc.templateData(page)
	if err != nil {
		return err
	}
	if err := finish(td); err != nil {
		return err
	}
	return rc.render(http.StatusOK, td)
}

// render executes the template into a buffer before it sends anything, so that a failure can still become an error
// page.
func (rc *requestContext) render(code int, td *templateData) error {
	var page strings.Builder
	if err := templates()[td.Template].Execute(&page, td); err != nil {
		return err
	}
	rc.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	rc.setWriteDeadline()
	rc.w.WriteHeader(code)
	_, _ = io.WriteString(rc.w, escapeControls(page.String())) // the client may have disconnected
	return nil
}

// setWriteDeadline makes the next write fail if the client has stopped reading.
func (rc *requestContext) setWriteDeadline() {
	// This fails only on a closed connection.
	_ = http.NewResponseController(rc.w).SetWriteDeadline(time.Now().Add(writeTimeout))
}

// assetTypes is used in place of the operating system's MIME table. That table can be wrong, and the nosniff
// header would then make the browser block the file.
var assetTypes = map[string]string{
	".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

func serveAsset(rc *requestContext) error {
	name := rc.r.PathValue("name")
	content, err := files.ReadFile("assets/" + name)
	if err != nil {
		return unknownPage(rc)
	}
	rc.w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
	rc.setWriteDeadline()
	_, _ = rc.w.Write(content) // the client may have disconnected
	return nil
}
