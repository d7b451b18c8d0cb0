package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const maxAttempts = 5

// task is the agent's work: adding one note to one domain, as part of a run.
type task struct {
	run, domain, note string

	call func(ctx context.Context, tool string, arguments object) (reply, error)
	out  io.Writer
}

// do claims the domain, creates its node if it is missing, adds the note and releases the claim.
func (t task) do(ctx context.Context) (err error) {
	// The server normalises the id, and the node need not exist yet.
	claim, err := t.call(ctx, "claim_region", object{
		"node_ids": []string{"domain:" + t.domain}, "purpose": "adding a note",
		"correlation_id": t.run, "wait_seconds": 30,
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(t.out, "claimed", t.domain)
	defer func() {
		// Release after a failure or an interrupt too, so that nobody waits for the claim to expire.
		_, releaseErr := t.call(context.WithoutCancel(ctx), "release_claim", object{"claim_id": claim.ClaimID})
		err = errors.Join(err, releaseErr)
		if releaseErr == nil {
			fmt.Fprintln(t.out, "released", t.domain)
		}
	}()

	created, err := t.submit(ctx, "create", object{
		"command_type": "create_node", "claim_id": claim.ClaimID,
		"payload": object{"entity_type": "Domain", "properties": object{"domain": t.domain}, "if_exists": "skip"},
	})
	if err != nil {
		return err
	}
	// Slow work, such as a lookup or a model call, goes here.
	return t.addNote(ctx, claim.ClaimID, created.Changes[0].ID)
}

// addNote overwrites a value that it has read, so it sends the version that it read and retries on a conflict. No
// other agent can cause one while the claim is held, but the same loop makes a write without a claim safe.
func (t task) addNote(ctx context.Context, claimID, id string) error {
	for attempt := 1; ; attempt++ {
		// Each attempt reads afresh. Raising only the version would erase another agent's note.
		read, err := t.call(ctx, "read_node_with_version", object{"node_id": id, "properties": []string{"notes"}})
		if err != nil {
			return err
		}
		notes := read.Node.Properties.Notes
		if strings.Contains("\n"+notes+"\n", "\n"+t.note+"\n") {
			fmt.Fprintln(t.out, "note: already there")
			return nil
		}
		written, err := t.submit(ctx, "note", object{
			"command_type": "update_node", "claim_id": claimID, "expected_versions": object{id: read.Node.Version},
			"payload": object{"id": id, "properties": object{"notes": strings.TrimPrefix(notes+"\n"+t.note, "\n")}},
		})
		if written.Status != "VERSION_CONFLICT" || attempt == maxAttempts {
			return err
		}
	}
}

// submit sends one step of the run, and retries if it gets no answer. The idempotency key is derived from the
// step, so a retry cannot apply twice, even if the first attempt committed and only its reply was lost.
func (t task) submit(ctx context.Context, step string, command object) (reply, error) {
	command["correlation_id"], command["idempotency_key"] = t.run, t.run+"/"+step+"/"+t.domain
	for attempt := 1; ; attempt++ {
		r, err := t.call(ctx, "submit_command", command)
		unanswered := r.Status == "" || r.Status == "UNAVAILABLE" || r.Status == "RATE_LIMITED"
		if !unanswered || attempt == maxAttempts {
			fmt.Fprintln(t.out, strings.TrimSpace(step+": "+r.Status+" "+r.EventID))
			return r, err
		}
		select {
		case <-ctx.Done():
			return r, err
		case <-time.After(100 * time.Millisecond << attempt):
		}
	}
}
