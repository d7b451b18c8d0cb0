package decide

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Values of on_conflict.
const (
	Abort = "abort"
	Keep  = "keep"
	Force = "force"
)

// RevertRequest is a revert with the history that it needs.
type RevertRequest struct {
	// One of Run and EventID names what to revert.
	Run, EventID        string
	OnConflict, ClaimID string
	Note, Nonce         string
	DryRun              bool
	Limit               int

	// Events are those to undo, oldest first. If all are reverted already, the revert finishes what
	// on_conflict "keep" left in force, under the same rules for conflicts as the first time.
	Events []*model.Event
	// IDs are the entities that Events touched, in order, and Windows their histories.
	IDs     []string
	Windows map[string]*model.HistoryTail
	// Queued are the first of the run's commands that are still in the queue.
	Queued []string
}

// CommandType names the kind of revert.
func (r *RevertRequest) CommandType() string {
	if r.EventID != "" {
		return "revert_event"
	}
	return "revert_run"
}

// Pending narrows a run's events to those that a revert must load.
func Pending(events []*model.Event) []*model.Event {
	live := slices.DeleteFunc(slices.Clone(events), func(event *model.Event) bool { return event.RevertedBy != "" })
	if len(live) == 0 {
		return events
	}
	return live
}

// MayRevert checks an identity's right to undo some events.
func MayRevert(who model.Identity, events []*model.Event) error {
	for _, event := range events {
		if event.Agent != who.Agent && !who.Role.RevertAny {
			return model.Denied(who, "revert the work of "+model.Quoted(event.Agent)).With("event_id", event.ID)
		}
	}
	return nil
}

// Revert decides a revert. It must be alone in its group, since Windows come from the store.
func (s *State) Revert(who model.Identity, reversal *RevertRequest) (*model.Result, error) {
	claim, err := s.carriedClaim(who, reversal.ClaimID)
	for _, id := range reversal.IDs {
		s.entity(id)
	}
	if err = s.verdict(err); err != nil {
		return nil, err
	}
	plan := s.rewrite(reversal)
	outcomes, changesGraph := plan.outcomes()
	conflicts, total := plan.conflicts(reversal.Limit)
	flips := s.eventFlips(reversal.Events)
	if err := s.verdict(s.guardRevert(who, claim, reversal, plan, outcomes)); err != nil {
		return nil, err
	}
	if last := reversal.Events[len(reversal.Events)-1]; last.RevertedBy != "" && (total > 0 && reversal.OnConflict == Abort || !changesGraph) {
		hint := "Nothing to do. To redo it, revert that revert with revert_event."
		if total > 0 {
			hint = "Part of it was kept, because others built on it (details.conflicts). Revert again once their work is gone."
		}
		return nil, model.Refuse(model.AlreadyReverted, hint, "it was already reverted by %s", last.RevertedBy).
			With("reverted_by", last.RevertedBy).With("conflicts", conflicts)
	}
	result := report(outcomes, reversal.Limit, model.MaxReplyBytes/3)
	if total > 0 && reversal.OnConflict == Abort {
		return nil, revertConflict(conflicts, total).With("changes_with_keep", result.Changes).With("total_changes_with_keep", result.TotalChanges)
	}
	result.Conflicts, result.TotalConflicts, result.DryRun = conflicts, total, reversal.DryRun
	if len(result.Changes) < result.TotalChanges || len(conflicts) < total {
		result.Notice = "Only the first changes and conflicts are listed. A dry run with a higher limit shows more, and read_timeline with the event_id pages through all changes."
	}
	if total > 0 && reversal.OnConflict == Keep {
		result.Note("What the conflicts name stays. To remove an entity that was kept, revert this run again once the others' work on it is gone.")
	}
	if len(reversal.Queued) > 0 {
		result.Note("The run still has queued commands, which will write unless cancel_command stops them; the first are " + strings.Join(reversal.Queued, ", ") + ".")
	}
	if reversal.DryRun {
		result.Before, result.After = sidesOf(outcomes[:len(result.Changes)])
	} else {
		identify(result, s.commitRevert(who, reversal, flips, outcomes, total))
	}
	return result, nil
}

func sidesOf(outcomes []outcome) (before, after map[string]model.View) {
	before, after = map[string]model.View{}, map[string]model.View{}
	for _, result := range outcomes {
		if result.before.Live() {
			before[result.change.ID] = result.before.View()
		}
		if result.record.After.Live() {
			after[result.change.ID] = result.record.After.View()
		}
	}
	return before, after
}

func revertConflict(conflicts []model.Conflict, total int) *model.Error {
	refusal := model.Refuse(model.RevertConflict,
		`Nothing changed. on_conflict: "keep" undoes the rest and leaves the others' work; or revert their runs first.`,
		"others built on this work (conflicts: %d), first on %s: %s", total, model.Quoted(conflicts[0].ID), conflicts[0].Reason)
	refusal.Conflicts = conflicts
	return refusal.With("conflicts", conflicts).With("total_conflicts", total)
}

func (s *State) rewrite(reversal *RevertRequest) *rewrite {
	reverted := make(map[int64]bool, len(reversal.Events))
	for _, event := range reversal.Events {
		reverted[event.Seq] = true
	}
	// Finishing a revert must not overturn what has been decided about each event since.
	allowed := func(seq int64, inForce bool) bool {
		if reversal.Events[0].RevertedBy == "" {
			return true
		}
		event := s.event(seq)
		return event != nil && inForce == (event.RevertedBy == "")
	}
	plan := &rewrite{state: s, force: reversal.OnConflict == Force, reverted: reverted, byID: make(map[string]*story, len(reversal.IDs))}
	for _, id := range reversal.IDs {
		story := newStory(id, s.entity(id), *reversal.Windows[id])
		story.undo(reverted, allowed)
		plan.add(story)
	}
	plan.mend()
	return plan
}

// outcomes lists real changes first, so that a shortened reply shows what matters.
func (r *rewrite) outcomes() (outcomes []outcome, changesGraph bool) {
	var unchanged []outcome
	for _, s := range r.stories {
		flips := s.madeFlips()
		if s.current == nil || s.verb == model.VerbNone && len(flips.Undid)+len(flips.Redid) == 0 {
			continue
		}
		after, changed := s.result, []string(nil)
		if after == nil {
			after = s.tombstone()
		} else if after.SameIncarnation(s.current) {
			changed = jsonx.ParseObject(after.Properties).Differences(jsonx.ParseObject(s.current.Properties))
		}
		newLife := (after.Live() || s.current.Live()) && !after.SameIncarnation(s.current)
		result := r.state.advance(s.current, after, newLife, changed, after.AuthorSeq)
		result.record.Verb, result.record.Action = s.verb, model.Action{Effects: s.effects, UndoRedo: flips, ByRevert: true}
		if result.record.Op == model.Unchanged {
			unchanged = append(unchanged, result)
		} else {
			outcomes = append(outcomes, result)
		}
	}
	return append(outcomes, unchanged...), len(outcomes) > 0
}

const conflictsShown = 12

func (r *rewrite) conflicts(limit int) (shown []model.Conflict, total int) {
	shown = []model.Conflict{}
	for _, s := range r.stories {
		for _, c := range s.clashes {
			if total++; total > cmp.Or(limit, conflictsShown) {
				continue
			}
			conflict := model.Conflict{ID: s.id, Property: model.Excerpt(c.property, model.MaxIDBytes), Reason: c.reason}
			if event := r.state.event(c.seq); event != nil {
				conflict.AgentID, conflict.EventID, conflict.CorrelationID = event.Agent, event.ID, event.CorrelationID
			}
			shown = append(shown, conflict)
		}
	}
	return shown, total
}

// guardRevert checks types and claims. The reverter's own claims for the very run do not block it.
func (s *State) guardRevert(who model.Identity, claim *model.Claim, reversal *RevertRequest, plan *rewrite, outcomes []outcome) error {
	g := s.newGuard(who, claim)
	g.foreign = slices.DeleteFunc(g.foreign, func(other *model.Claim) bool {
		return other.Agent == who.Agent && slices.ContainsFunc(reversal.Events, func(e *model.Event) bool { return e.CorrelationID == other.CorrelationID })
	})
	for _, result := range outcomes {
		if result.record.Op == model.Unchanged {
			continue
		}
		var err error
		if result.before.Live() {
			err = g.writable(s.graph(), result.before)
		}
		if after := result.record.After; err == nil && after.Live() {
			err = g.writable(plan.after(), after)
		}
		if err != nil {
			return withRevertHint(err)
		}
	}
	return nil
}

func withRevertHint(err error) error {
	if blocked, ok := errors.AsType[*busy](err); ok {
		blocked.refusal.Hint = "Try again once the claim has ended. If it is yours, release it or send its claim_id."
	}
	return err
}

// eventFlips mirrors story.undo for whole events.
func (s *State) eventFlips(events []*model.Event) model.UndoRedo {
	wanted := map[int64]bool{}
	for _, event := range slices.Backward(events) {
		if s.events[event.Seq] = event; event.RevertedBy != "" {
			continue
		}
		wanted[event.Seq] = false
		for _, seq := range event.UndoRedo.Undid {
			wanted[seq] = true
		}
		for _, seq := range event.UndoRedo.Redid {
			wanted[seq] = false
		}
	}
	var flips model.UndoRedo
	for _, seq := range slices.Sorted(maps.Keys(wanted)) {
		switch event := s.event(seq); {
		case event == nil || wanted[seq] == (event.RevertedBy == ""):
		case wanted[seq]:
			flips.Redid = append(flips.Redid, seq)
		default:
			flips.Undid = append(flips.Undid, seq)
		}
	}
	return flips
}

func (s *State) commitRevert(who model.Identity, reversal *RevertRequest, flips model.UndoRedo, outcomes []outcome, conflicts int) *model.Event {
	event := newEvent(who, model.EventRevert, reversal.CommandType(), model.RunID(s.Now, reversal.Nonce))
	event.CausationID, event.UndoRedo = cmp.Or(reversal.EventID, reversal.Run), flips
	event.Digest.Metadata = model.Metadata{
		Note: reversal.Note, RevertedRun: reversal.Run, RevertedEvent: reversal.EventID,
		OnConflict: reversal.OnConflict, Conflicts: conflicts,
	}
	s.commit(event, reversal.Nonce, outcomes)
	for _, seq := range flips.Undid {
		s.Out.RevertedBy[seq] = event.ID
		s.run(s.events[seq]).Reverted++
	}
	for _, seq := range flips.Redid {
		s.Out.RevertedBy[seq] = ""
		s.run(s.events[seq]).Reverted--
	}
	return event
}
