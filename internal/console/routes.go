package console

import "slices"

// access is who may reach a route. What a member may then do is the engine's decision.
type access int

const (
	anyone access = iota
	signedIn
	// member holds the workspace in the path.
	member
)

type route struct {
	pattern string
	access  access
	handle  func(*visit) error
}

// A workspace's pages are all in one folder, so that relative links stay in the workspace. Ids go
// in the query, where no browser or proxy tidies their slashes and dots.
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
	{"POST /w/{workspace}/dead-letters/approve", member, approveLetter},
	{"POST /w/{workspace}/dead-letters/dismiss", member, dismissLetter},
}

var runRoutes = []route{
	{"GET /w/{workspace}/runs", member, runTreePage},
	{"GET /w/{workspace}/run-queue", member, runQueuePage},
	{"POST /w/{workspace}/run-queue/prioritise", member, prioritiseRun},
	{"POST /w/{workspace}/run-queue/cancel", member, cancelRun},
	{"GET /w/{workspace}/abort", member, abortPage},
	{"POST /w/{workspace}/abort", member, abort},
}

// routes are those of the layers that are served.
func (o Options) routes() []route {
	served := slices.Clone(graphRoutes)
	if o.Runs != nil {
		served = append(served, runRoutes...)
	}
	return served
}

// outcomes are what a page says after an action. A URL names one by its key, so no link can put
// words of its own on a page.
var outcomes = map[string]string{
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
	"signed-out":    "You are signed out.",
	"spent-link":    "That link was already used, or has expired. Run graph-conductor ui for a new one, or paste a token.",
}
