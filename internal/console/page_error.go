package console

import (
	"cmp"
	"errors"
	"net/http"

	"graphconductor/conductor"
)

// failure is how a status is answered.
type failure struct {
	code  int
	title string
}

var failures = map[conductor.Status]failure{
	conductor.ValidationError:  {http.StatusBadRequest, "That request is not valid"},
	conductor.PermissionDenied: {http.StatusForbidden, "Not allowed"},
	conductor.NotFound:         {http.StatusNotFound, "Not found"},
	conductor.RegionBusy:       {http.StatusConflict, "A claim is in the way"},
	conductor.AlreadyReverted:  {http.StatusConflict, "Already undone"},
	conductor.Compacted:        {http.StatusGone, "That history is compacted"},
	conductor.LimitExceeded:    {http.StatusRequestEntityTooLarge, "Past a limit"},
	conductor.RateLimited:      {http.StatusTooManyRequests, "Too many requests"},
	conductor.Unavailable:      {http.StatusServiceUnavailable, "The store is unavailable"},
	conductor.Internal:         {http.StatusInternalServerError, "Something went wrong"},
}

func refuse(status conductor.Status, message, hint string) *conductor.Error {
	return &conductor.Error{Status: status, Message: message, Hint: hint}
}

// refusalOf keeps the text of an unexpected error off the page.
func refusalOf(err error) *conductor.Error {
	if refusal, ok := errors.AsType[*conductor.Error](err); ok {
		return refusal
	}
	return refuse(conductor.Internal, "the console could not answer", "The server's log has the cause.")
}

func isStranger(err error) bool { return errors.As(err, new(stranger)) }

func unknownPage(*visit) error {
	return refuse(conductor.NotFound, "there is no page at this address", "The console starts at /, and MCP is at /mcp, over streamable HTTP.")
}

func (v *visit) fail(cause error) {
	log := v.console.options.Log
	if why, ok := errors.AsType[stranger](cause); ok {
		cause = v.askToSignIn(why)
	}
	if cause == nil || v.ctx().Err() != nil {
		return
	}
	refusal := refusalOf(cause)
	if refusal.Status == conductor.Internal {
		log.Error("a console page failed", "route", v.r.Pattern, "error", cause)
	}
	answer := cmp.Or(failures[refusal.Status], failure{http.StatusConflict, "That could not be done"})
	page := view{Template: "error", Title: answer.title, Data: refusal}
	framed := v.bareFrame(page)
	if v.session != nil && refusal.Status != conductor.Unavailable {
		if whole, err := v.frame(page); err == nil {
			framed = whole
		}
	}
	if err := v.render(answer.code, framed); err != nil {
		log.Error("the console's error page failed", "error", err)
		http.Error(v.w, answer.title, answer.code)
	}
}
