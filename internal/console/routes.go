package console

import "slices"

// access says who may reach a route. The engine then decides what the user's role may do.
type access int

const (
	anyone access = iota
	signedIn
	// member is a signed-in user who has access to the workspace in the path.
	member
)

type route struct {
	pattern string
	access  access
	handle  func(*requestContext) error
}

// graphRoutes are always served. All pages of a workspace share one path prefix, so that relative links stay in
// the workspace. Ids go in the query, because browsers and proxies normalise slashes and dots in a path.
var graphRoutes = []route{
	{"/", anyone, unknownPage},
	{"GET /assets/{name}", anyone, serveAsset},
	{"GET /signin", anyone, signInPage},
	{"POST /signin", anyone, signInByToken},
	{"GET /signin/link", anyone, signInByLink},
	{"POST /signout", signedIn, signOut},
	{"GET /{$}", signedIn, home},

	{"GET /w/{workspace}/{$}", member, home},
	{"GET /w/{workspace}/live", member, streamChanges},
	{"GET /w/{workspace}/timeline", member, timelinePage},
	{"GET /w/{workspace}/run", member, runPage},
	{"GET /w/{workspace}/event", member, eventPage},
	{"GET /w/{workspace}/undo", member, undoPage},
	{"POST /w/{workspace}/undo", member, undo},
	{"GET /w/{workspace}/region", member, regionPage},
	{"GET /w/{workspace}/search", member, searchPage},
	{"GET /w/{workspace}/node", member, nodePage},
	{"GET /w/{workspace}/claims", member, claimsPage},
	{"POST /w/{workspace}/claims/break", member, breakClaim},
	{"GET /w/{workspace}/command", member, commandPage},
	{"GET /w/{workspace}/queue", member, queuePage},
	{"POST /w/{workspace}/queue/cancel", member, cancelCommand},
	{"POST /w/{workspace}/queue/reprioritise", member, reprioritise},
	{"GET /w/{workspace}/dead-letters", member, deadLettersPage},
	{"POST /w/{workspace}/dead-letters/approve", member, approveDeadLetter},
	{"POST /w/{workspace}/dead-letters/dismiss", member, dismissDeadLetter},
}

var runRoutes = []route{
	{"GET /w/{workspace}/runs", member, runTreePage},
	{"GET /w/{workspace}/run-queue", member, runQueuePage},
	{"POST /w/{workspace}/run-queue/prioritise", member, prioritiseRun},
	{"POST /w/{workspace}/run-queue/cancel", member, cancelRun},
	{"GET /w/{workspace}/abort", member, abortPage},
	{"POST /w/{workspace}/abort", member, abort},
}

var workflowRoutes = []route{
	{"GET /w/{workspace}/workflows", member, workflowsPage},
	{"GET /w/{workspace}/workflow", member, workflowPage},
	{"POST /w/{workspace}/workflow/switch", member, switchWorkflow},
	{"POST /w/{workspace}/workflow/start", member, startWorkflow},
	{"GET /w/{workspace}/editor", member, editorPage},
	{"POST /w/{workspace}/editor", member, saveEdit},
	{"POST /w/{workspace}/editor/check", member, checkEdit},
	{"POST /w/{workspace}/editor/publish", member, publishDraft},
	{"POST /w/{workspace}/editor/discard", member, discardDraft},
	{"GET /w/{workspace}/inbox", member, inboxPage},
	{"POST /w/{workspace}/inbox/answer", member, answerAwait},
	{"GET /w/{workspace}/roles", member, rolesPage},
	{"POST /w/{workspace}/roles/set", member, setRole},
	{"POST /w/{workspace}/roles/remove", member, removeRole},
	{"GET /w/{workspace}/flows", member, flowsPage},
}

// routes returns the graph's routes and those of the layers that are served.
func (o Options) routes() []route {
	served := slices.Clone(graphRoutes)
	if o.Runs != nil {
		served = append(served, runRoutes...)
	}
	if o.Workflows != nil {
		served = append(served, workflowRoutes...)
	}
	return served
}

// flashMessages are shown at the top of a page after an action. The "done" parameter names one by its key, so that
// a crafted link cannot put its own text on a page.
var flashMessages = map[string]string{
	"undone":        "Done. This event records it, and can itself be undone.",
	"new-conflicts": "Nothing was changed: others built on this work after your preview. Here is a fresh one.",
	"broken":        "The claim is broken.",
	"claim-ended":   "The claim had already ended.",
	"cancelled":     "The command is cancelled.",
	"reprioritised": "The priority is changed.",
	"left-queue":    "Nothing was changed: the command had already left the queue.",
	"approved":      "The command is applied, and is on the timeline.",
	"duplicate":     "Nothing was changed: the same command had already been accepted.",
	"dismissed":     "The dead letter is dismissed.",
	"aborted":       "The run is aborted, with all below it. What they wrote stays.",
	"run-ended":     "Nothing was changed: the run had already ended.",
	"run-cancelled": "The run is cancelled.",
	"run-started":   "Nothing was changed: the run had already left the queue.",
	"now-undo":      "The run is aborted, and its writes are still there. Here is a fresh preview of undoing them.",
	"enable":        "The workflow is enabled.",
	"disable":       "The workflow is disabled. Runs under way go on.",
	"published":     "The draft is published. New runs take this version.",
	"same-version":  "Nothing was changed: the latest version is the same.",
	"draft-changed": "Nothing was changed: someone has edited the draft meanwhile. Here it is as it stands.",
	"discarded":     "The draft is discarded.",
	"answered":      "Your answer is stored, and settles the question.",
	"answered-open": "Your answer is stored. Others have yet to give theirs.",
	"role-set":      "The role is saved. Open questions go to its present holders.",
	"role-removed":  "The role is removed. Questions that were put to it take their fallback.",
	"signed-out":    "You are signed out.",
	"spent-link": "That link was already used, or has expired. " +
		"Run graph-conductor ui for a new one, or paste a token.",
}
