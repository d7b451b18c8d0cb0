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

// templates holds each page with the layout and the shared parts. They are parsed at the first
// visit, since most runs of the binary show no page.
var templates = sync.OnceValue(func() map[string]*template.Template {
	shared := template.Must(template.New("layout.html").Funcs(templateFuncs).ParseFS(files, "templates/*.html"))
	names, _ := fs.Glob(files, "templates/pages/*.html") // fails only on a bad pattern
	pages := map[string]*template.Template{}
	for _, name := range names {
		pages[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return pages
})

// view is what a handler has to show.
type view struct {
	Template, Title string
	// Section is the entry of the navigation bar that the page is under.
	Section string
	// Live pages fetch themselves again when the workspace changes: from Source, if that is set.
	Live   bool
	Source string
	Data   any
}

// frame is a view with what surrounds it. Templates get it as $.
type frame struct {
	view
	Outcome string
	// The rest is unset for a stranger.
	Who        conductor.Identity
	MaySignOut bool
	FormToken  string
	Here       conductor.WorkspaceInfo
	Workspaces []conductor.WorkspaceInfo
	Sections   []section
	claims     []conductor.ClaimInfo
}

func (v *visit) bareFrame(page view) *frame {
	return &frame{view: page, Outcome: outcomes[v.query.Get("done")]}
}

// frame does without Session.Status, which waits for the followers.
func (v *visit) frame(page view) (f *frame, err error) {
	f = v.bareFrame(page)
	f.Who, f.MaySignOut, f.FormToken = v.visitor.who, v.visitor.hasCookie, v.formToken()
	if f.Workspaces, err = v.console.engine.Workspaces(v.ctx(), f.Who); err != nil {
		return nil, err
	}
	f.Here.Workspace = v.session.Workspace()
	if at := slices.IndexFunc(f.Workspaces, func(w conductor.WorkspaceInfo) bool { return w.Workspace == f.Here.Workspace }); at >= 0 {
		f.Here = f.Workspaces[at]
	}
	if f.claims, err = v.session.Claims(v.ctx()); err != nil {
		return nil, err
	}
	f.Sections, err = v.sections(f)
	return f, err
}

// holderOf returns the held claim that covers a node, or nil.
func (f *frame) holderOf(node conductor.Entity) *conductor.ClaimInfo {
	for i, claim := range f.claims {
		if claim.State == "held" && claim.Covers(node) {
			return &f.claims[i]
		}
	}
	return nil
}

// MayUndo reports whether the visitor may revert an agent's work.
func (f *frame) MayUndo(agent string) bool {
	return f.Who.Role.Writes() && (f.Who.Role.RevertAny || agent == f.Who.Agent)
}

func (v *visit) show(page view) error {
	return v.showWith(page, func(*frame) error { return nil })
}

// showWith lets a page finish its view from the workspace's totals and claims.
func (v *visit) showWith(page view, finish func(*frame) error) error {
	f, err := v.frame(page)
	if err != nil {
		return err
	}
	if err := finish(f); err != nil {
		return err
	}
	return v.render(http.StatusOK, f)
}

func (v *visit) render(code int, f *frame) error {
	var page strings.Builder
	if err := templates()[f.Template].Execute(&page, f); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.limitWrite()
	v.w.WriteHeader(code)
	_, _ = io.WriteString(v.w, spellOutControls(page.String())) // the visitor may have left
	return nil
}

// limitWrite lets go of a visitor who has stopped reading.
func (v *visit) limitWrite() {
	_ = http.NewResponseController(v.w).SetWriteDeadline(time.Now().Add(writeTimeout)) // fails only on a closed connection
}

// assetTypes does not ask the OS, whose table can be wrong, and nosniff would then block the file.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func serveAsset(v *visit) error {
	name := v.r.PathValue("name")
	content, err := files.ReadFile("assets/" + name)
	if err != nil {
		return unknownPage(v)
	}
	v.w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
	v.limitWrite()
	_, _ = v.w.Write(content) // the visitor may have left
	return nil
}
