package console

import (
	"cmp"
	"errors"
	"net/http"

	"graphconductor/conductor"
	"graphconductor/internal/server/web"
)

// errorTitles holds the error page's heading for each status that has its own.
var errorTitles = map[conductor.Status]string{
	conductor.ValidationError:  "That request is not valid",
	conductor.PermissionDenied: "Not allowed",
	conductor.NotFound:         "Not found",
	conductor.RegionBusy:       "A claim is in the way",
	conductor.AlreadyReverted:  "Already undone",
	conductor.Compacted:        "That history is compacted",
	conductor.LimitExceeded:    "Past a limit",
	conductor.RateLimited:      "Too many requests",
	conductor.Unavailable:      "The store is unavailable",
	conductor.Internal:         "Something went wrong",
}

// errorCode returns the HTTP code of the error page for a status. It is the API's code, with two exceptions. The
// API's 422 and 428 tell a client to send another idempotency key or a version. A form lets the user choose
// neither, so here they are ordinary conflicts.
func errorCode(status conductor.Status) int {
	if status == conductor.IdempotencyKeyReused || status == conductor.VersionRequired {
		return http.StatusConflict
	}
	return web.Code(status)
}

func unknownPage(*requestContext) error {
	return conductor.Refuse(conductor.NotFound, "The console starts at /, and MCP is at /mcp, over streamable HTTP.",
		"there is no page at this address")
}

// showError answers a failed request with the sign-in form or the error page. The text of an unexpected error goes
// only to the log.
func (rc *requestContext) showError(cause error) {
	log := rc.console.options.Log
	if signIn, ok := errors.AsType[signInError](cause); ok {
		cause = rc.askToSignIn(signIn)
	}
	if cause == nil || rc.ctx().Err() != nil {
		return
	}
	refusal := conductor.RefusalOf(cause)
	if refusal.Status == conductor.Internal {
		log.Error("a console page failed", "route", rc.r.Pattern, "error", cause)
	}
	code, title := errorCode(refusal.Status), cmp.Or(errorTitles[refusal.Status], "That could not be done")
	page := view{Template: "error", Title: title, Data: refusal}
	td := rc.bareTemplateData(page)
	// The navigation bar needs the store, so the page does without it if the store cannot be read.
	if rc.session != nil && refusal.Status != conductor.Unavailable {
		if full, err := rc.templateData(page); err == nil {
			td = full
		}
	}
	if err := rc.render(code, td); err != nil {
		log.Error("the console's error page failed", "error", err)
		http.Error(rc.w, title, code)
	}
}
