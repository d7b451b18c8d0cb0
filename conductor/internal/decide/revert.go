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

// These are the values of a revert's on_conflict option. If later work conflicts with the revert, Abort refuses
// the whole revert, Keep reverts only the rest, and Force reverts everything.
const (
	Abort = "abort"
	Keep  = "keep"
	Force = "force"
)

// RevertRequest describes a revert. The caller fills in the options, and loads the events and histories from the
// store.
type RevertRequest struct {
	// Exactly one of Run (a correlation id) and EventID is set, and names what to revert.
	Run, EventID        string
	OnConflict, ClaimID string
	Note, Nonce         string
	DryRun              bool
	Limit               int

	// Events are the events to undo, oldest first. If they have all been reverted already, the revert tries again
	// to undo the parts that an earlier revert with on_conflict "keep" had to leave.
	Events []*model.Event
	// IDs lists the entities that Events touched, in order, and Histories holds the recent history of each.
	IDs       []string
	Histories map[string]*model.HistoryTail
	// Queued lists the ids of the run's first few commands that are still queued, so that the reply can warn of
	// them.
	Queued []string
}

// CommandType returns the command type to record in the revert's event: "revert_event" or "revert_run".
func (r *RevertRequest) CommandType() string {
	if r.EventID != "" {
		return "revert_event"
	}
	return "revert_run"
}

// EventsToRevert returns the events that have not been reverted. If all have been, it returns them all, so that Revert
// can finish a partial revert or report ALREADY_REVERTED.
func EventsToRevert(events []*model.Event) []*model.Event {
	live := slices.DeleteFunc(slices.Clone(events), func(event *model.Event) bool { return event.RevertedBy != "" })
	if len(live) == 0 {
		return events
	}
	return live
}

// MayRevert returns PERMISSION_DENIED if any of the events is another agent's and the caller's role may only
// revert its own work.
func MayRevert(who model.Identity, events []*model.Event) error {
	for _, event := range events {
		if event.Agent != who.Agent && !who.Role.RevertAny {
			return model.Denied(who, "revert the work of "+model.Quoted(event.Agent)).With("event_id", event.ID)
		}
	}
	return nil
}

// Revert undoes the request's events as one new event, or only reports what it would do if DryRun is set. It needs
// a transaction of its own, because the histories in the request come from the store and would lack changes made
// earlier in the same transaction.
func (s *State) Revert(who model.Identity, request *RevertRequest) (*model.Result, error) {
	claim, err := s.heldClaim(who, request.ClaimID)
	for _, id := range request.IDs {
		s.entity(id)
	}
	if err = s.notLoadedOr(err); err != nil {
		return nil, err
	}
	plan := s.planRevert(request)
	outcomes, changesGraph := plan.outcomes()
	conflicts, total := plan.conflicts(request.Limit)
	flips := s.eventFlips(request.Events)
	if err := s.notLoadedOr(s.guardRevert(who, claim, request, plan, outcomes)); err != nil {
		return nil, err
	}
	aborts := total > 0 && request.OnConflict == Abort
	if last := request.Events[len(request.Events)-1]; last.RevertedBy != "" && (aborts || !changesGraph) {
		return nil, alreadyReverted(last.RevertedBy, conflicts, total)
	}
	result := newResult(outcomes, request.Limit, model.MaxReplyBytes/3)
	if aborts {
		return nil, revertConflict(conflicts, total).
			With("changes_with_keep", result.Changes).With("total_changes_with_keep", result.TotalChanges)
	}
	result.Conflicts, result.TotalConflicts, result.DryRun = conflicts, total, request.DryRun
	addRevertNotices(result, request)
	if request.DryRun {
		result.Before, result.After = beforeAndAfter(outcomes[:len(result.Changes)])
	} else {
		setEventIDs(result, s.commitRevert(who, request, flips, outcomes, total))
	}
	return result, nil
}

// addRevertNotices tells the caller what a revert's reply leaves out, and what the revert did not undo.
func addRevertNotices(result *model.Result, request *RevertRequest) {
	if len(result.Changes) < result.TotalChanges || len(result.Conflicts) < result.TotalConflicts {
		result.Notice = "Only the first changes and conflicts are listed. A dry run with a higher limit shows more, " +
			"and read_timeline with the event_id pages through all changes."
	}
	if result.TotalConflicts > 0 && request.OnConflict == Keep {
		result.Note("What the conflicts name stays. " +
			"To remove an entity that was kept, revert this run again once the others' work on it is gone.")
	}
	if len(request.Queued) > 0 {
		result.Note("The run still has queued commands, which will write unless cancel_command stops them; " +
			"the first are " + strings.Join(request.Queued, ", ") + ".")
	}
}

// beforeAndAfter returns the changed entities by id, as they are now and as they would be after the change. Each
// map leaves out the entities that do not exist at that point.
func beforeAndAfter(outcomes []outcome) (before, after map[string]model.View) {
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

func alreadyReverted(revertedBy string, conflicts []model.Conflict, total int) *model.Error {
	hint := "Nothing to do. To redo it, revert that revert with revert_event."
	if total > 0 {
		hint = "Part of it was kept, because others built on it (details.conflicts). " +
			"Revert again once their work is gone."
	}
	return model.Refuse(model.AlreadyReverted, hint, "it was already reverted by %s", revertedBy).
		With("reverted_by", revertedBy).With("conflicts", conflicts)
}

func revertConflict(conflicts []model.Conflict, total int) *model.Error {
	refusal := model.Refuse(model.RevertConflict,
		`Nothing changed. on_conflict: "keep" undoes the rest and leaves the others' work; or revert their runs first.`,
		"others built on this work (conflicts: %d), first on %s: %s",
		total, model.Quoted(conflicts[0].ID), conflicts[0].Reason)
	refusal.Conflicts = conflicts
	return refusal.With("conflicts", conflicts).With("total_conflicts", total)
}

// planRevert works out what a revert would do to each entity and where it conflicts with later work. It does not
// change the graph.
func (s *State) planRevert(request *RevertRequest) *revertPlan {
	reverted := make(map[int64]bool, len(request.Events))
	for _, event := range request.Events {
		reverted[event.Seq] = true
	}
	// When the events were already reverted and this revert only finishes what that one left, it may only bring an
	// entity's records in line with their events: undo those of events that are marked as reverted, and redo those
	// of events that are not. Anything else would overturn reverts that were made in between.
	allowed := func(seq int64, active bool) bool {
		if request.Events[0].RevertedBy == "" {
			return true
		}
		event := s.event(seq)
		return event != nil && active == (event.RevertedBy == "")
	}
	plan := &revertPlan{
		state: s, force: request.OnConflict == Force, reverted: reverted,
		byID: make(map[string]*entityHistory, len(request.IDs)),
	}
	for _, id := range request.IDs {
		h := newEntityHistory(id, s.entity(id), *request.Histories[id])
		h.undo(reverted, allowed)
		plan.add(h)
	}
	plan.enforceIntegrity()
	return plan
}

// outcomes returns the revert's outcome for each entity, and whether any entity actually changes. Changed entities
// come first, so that a reply which is cut short still shows them.
func (r *revertPlan) outcomes() (outcomes []outcome, changesGraph bool) {
	var unchanged []outcome
	for _, h := range r.histories {
		flips := h.netFlips()
		if h.current == nil || h.verb == model.VerbNone && len(flips.Undid)+len(flips.Redid) == 0 {
			continue
		}
		after, changed := h.result, []string(nil)
		if after == nil {
			after = h.tombstone()
		} else if after.SameIncarnation(h.current) {
			changed = jsonx.ParseObject(after.Properties).Differences(jsonx.ParseObject(h.current.Properties))
		}
		createdOrDeleted := (after.Live() || h.current.Live()) && !after.SameIncarnation(h.current)
		result := r.state.newOutcome(h.current, after, createdOrDeleted, changed, after.AuthorSeq)
		result.record.Verb = h.verb
		result.record.Action = model.Action{Effects: h.effects, UndoRedo: flips, ByRevert: true}
		if result.record.Op == model.Unchanged {
			unchanged = append(unchanged, result)
		} else {
			outcomes = append(outcomes, result)
		}
	}
	return append(outcomes, unchanged...), len(outcomes) > 0
}

// defaultConflictLimit is how many conflicts a revert's reply lists if the request sets no limit.
const defaultConflictLimit = 12

// conflicts returns the revert's first conflicts, each with the agent and event that cause it, and how many there
// are in total. A limit of 0 means the default.
func (r *revertPlan) conflicts(limit int) (shown []model.Conflict, total int) {
	shown = []model.Conflict{}
	for _, h := range r.histories {
		for _, c := range h.conflicts {
			total++
			if total > cmp.Or(limit, defaultConflictLimit) {
				continue
			}
			entry := model.Conflict{ID: h.id, Property: model.Excerpt(c.property, model.MaxIDBytes), Reason: c.reason}
			if event := r.state.event(c.seq); event != nil {
				entry.AgentID, entry.EventID, entry.CorrelationID = event.Agent, event.ID, event.CorrelationID
			}
			shown = append(shown, entry)
		}
	}
	return shown, total
}

// guardRevert refuses a revert that would change an entity which is claimed, or whose type the caller may not
// write. The caller's own claims for a run that is being reverted do not count, so that an agent can undo its work
// without releasing them first.
func (s *State) guardRevert(
	who model.Identity, claim *model.Claim, request *RevertRequest, plan *revertPlan, outcomes []outcome,
) error {
	g := s.newGuard(who, claim)
	g.otherClaims = slices.DeleteFunc(g.otherClaims, func(other *model.Claim) bool {
		return other.Agent == who.Agent && slices.ContainsFunc(request.Events, func(e *model.Event) bool {
			return e.CorrelationID == other.CorrelationID
		})
	})
	for _, result := range outcomes {
		if result.record.Op == model.Unchanged {
			continue
		}
		var err error
		if result.before.Live() {
			err = g.checkWritable(s.graph(), result.before)
		}
		if after := result.record.After; err == nil && after.Live() {
			err = g.checkWritable(plan.after(), after)
		}
		if err != nil {
			return withRevertHint(err)
		}
	}
	return nil
}

// withRevertHint replaces the hint of a REGION_BUSY refusal, whose usual advice to queue the command does not
// apply to a revert.
func withRevertHint(err error) error {
	if blocked, ok := errors.AsType[*busyError](err); ok {
		blocked.refusal.Hint = "Try again once the claim has ended. If it is yours, release it or send its claim_id."
	}
	return err
}

// eventFlips returns the seqs of the events to mark as reverted (Undid) and as no longer reverted (Redid) when the
// given events are reverted. Reverting an earlier revert also reverses the marks that it made.
func (s *State) eventFlips(events []*model.Event) model.UndoRedo {
	active := map[int64]bool{}
	for _, event := range slices.Backward(events) {
		s.events[event.Seq] = event
		if event.RevertedBy != "" {
			continue
		}
		active[event.Seq] = false
		for _, seq := range event.UndoRedo.Undid {
			active[seq] = true
		}
		for _, seq := range event.UndoRedo.Redid {
			active[seq] = false
		}
	}
	var flips model.UndoRedo
	for _, seq := range slices.Sorted(maps.Keys(active)) {
		event := s.event(seq)
		if event == nil || active[seq] == (event.RevertedBy == "") {
			continue
		}
		if active[seq] {
			flips.Redid = append(flips.Redid, seq)
		} else {
			flips.Undid = append(flips.Undid, seq)
		}
	}
	return flips
}

// commitRevert commits a revert as a new event in a run of its own. It also updates the "reverted by" mark of each
// event that it undoes or redoes, and the count of reverted events in that event's run.
func (s *State) commitRevert(
	who model.Identity, request *RevertRequest, flips model.UndoRedo, outcomes []outcome, conflicts int,
) *model.Event {
	event := newEvent(who, model.EventRevert, request.CommandType(), model.RunID(s.Now, request.Nonce))
	event.CausationID, event.UndoRedo = cmp.Or(request.EventID, request.Run), flips
	event.Digest.Metadata = model.Metadata{
		Note: request.Note, RevertedRun: request.Run, RevertedEvent: request.EventID,
		OnConflict: request.OnConflict, Conflicts: conflicts,
	}
	s.commit(event, request.Nonce, outcomes)
	for _, seq := range flips.Undid {
		s.Out.RevertedBy[seq] = event.ID
		s.runTotals(s.events[seq]).Reverted++
	}
	for _, seq := range flips.Redid {
		s.Out.RevertedBy[seq] = ""
		s.runTotals(s.events[seq]).Reverted--
	}
	return event
}
