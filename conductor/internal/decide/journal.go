package decide

import (
	"maps"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const (
	// maxDigestChanges is how many of an event's changes are summarised in the event's own row, for timelines.
	maxDigestChanges = 10
	// maxSummaryProperties and maxSummaryNameBytes limit the number and length of the property names in the
	// summary of one change.
	maxSummaryProperties = 8
	maxSummaryNameBytes  = 64
	// maxOverwrote is how many overwritten properties a reply names for one entity.
	maxOverwrote = 50
	// maxRemovedStamps is for how many removed properties an entity remembers the version at which they changed.
	maxRemovedStamps = 256
)

func (s *State) nextSeq() int64 { return s.Workspace.Seq + 1 }

// eventTime returns the timestamp of the next event. It is always later than that of the previous event, even if
// the clock stalls or goes back, so that a read "as of" a time maps to exactly one point in the journal.
func (s *State) eventTime() model.Micros { return max(s.Now, s.Workspace.LastEventAt+1) }

// newOutcome builds the history record and the reported change for an entity that the next event turns from before
// into after, and gives the entity its new version and timestamps.
//
// createdOrDeleted is true if the entity is created, deleted, replaced or restored. Otherwise changed names the
// properties that differ; if there are none, the entity keeps its version. A revert passes authorOf, which returns
// the seq of the event that first wrote a restored value.
func (s *State) newOutcome(
	before, after *model.Entity, createdOrDeleted bool, changed []string, authorOf func(string) int64,
) outcome {
	op, next := model.Updated, *after
	next.Version, next.UpdatedSeq, next.UpdatedAt = 1, s.nextSeq(), s.eventTime()
	if before != nil {
		next.Version = before.Version + 1
	}
	switch {
	case !createdOrDeleted && len(changed) == 0:
		op, next = model.Unchanged, *before
	case !after.Live():
		op = model.Deleted
	case createdOrDeleted:
		next.MergeFloor = next.Version
		if next.CreatedSeq == 0 {
			next.CreatedSeq, next.CreatedAt = next.UpdatedSeq, next.UpdatedAt
		}
		if !before.Live() {
			op = model.Created
		}
	default:
		updateStamps(&next, before, changed, authorOf)
	}
	record := &model.Record{Seq: s.nextSeq(), Op: op, After: &next}
	if before.IsEdge() && (!next.IsEdge() || next.SourceID != before.SourceID || next.TargetID != before.TargetID) {
		record.UnlinkedSource, record.UnlinkedTarget = before.SourceID, before.TargetID
	}
	return outcome{before, record, model.Change{Kind: next.Kind, ID: next.ID, Op: op, Version: next.Version}, changed}
}

// updateStamps records in next, for each changed property, the version at which it changed and the event that its
// value comes from. Additive updates use the version to detect conflicts, and reads use the event to tell who
// wrote a value.
func updateStamps(next, before *model.Entity, changed []string, authorOf func(string) int64) {
	next.MergeFloor = before.MergeFloor
	next.Stamps = make(map[string]model.Stamp, len(before.Stamps)+len(changed))
	maps.Copy(next.Stamps, before.Stamps)
	for _, name := range changed {
		stamp := model.Stamp{Version: next.Version, Seq: next.UpdatedSeq}
		if authorOf != nil {
			stamp.Seq = authorOf(name)
		}
		next.Stamps[name] = stamp
	}
	if len(next.Stamps) > maxRemovedStamps {
		pruneStamps(next)
	}
}

// pruneStamps drops an entity's per-property change records (stamps) for properties that it no longer has, once
// there are too many. Additive updates based on an earlier version can then no longer be checked, so raising
// MergeFloor makes them fail with a version conflict.
func pruneStamps(entity *model.Entity) {
	properties := jsonx.ParseObject(entity.Properties)
	present := maps.Clone(entity.Stamps)
	maps.DeleteFunc(present, func(name string, _ model.Stamp) bool { return properties.Get(name) == "" })
	if len(entity.Stamps)-len(present) > maxRemovedStamps {
		entity.Stamps, entity.MergeFloor = present, entity.Version
	}
}

// commit gives an event its seq, id and time, and adds it and its changes to the transaction's writes. Later
// requests in the same transaction see the changed entities.
func (s *State) commit(event *model.Event, nonce string, outcomes []outcome) {
	event.Seq, event.At = s.nextSeq(), s.eventTime()
	event.ID = model.EventID(event.Seq, nonce)
	if event.CommandID == "" {
		event.CommandID = model.CommandID(event.Seq, nonce)
	}
	s.Workspace.Seq, s.Workspace.LastEventAt = event.Seq, event.At
	for i, result := range outcomes {
		result.record.Ordinal = int64(i)
		s.Out.Records = append(s.Out.Records, result.record)
		event.Digest.Counts.Count(result.record.Op)
		if i < maxDigestChanges {
			event.Digest.First = append(event.Digest.First, summarise(result))
		}
		if after := result.record.After; result.record.Op != model.Unchanged {
			s.adjustCounts(result.before, -1)
			s.adjustCounts(after, +1)
			s.entities[after.ID], s.Out.Entities[after.ID] = after, after
			if !after.SameIncarnation(result.before) {
				s.Out.IndexChanged[after.ID] = true
				s.addToIndexes(after)
			}
		}
	}
	s.Out.Events = append(s.Out.Events, event)
	s.events[event.Seq] = event
	run := s.runTotals(event)
	run.LastSeq, run.LastAt = event.Seq, event.At
	run.Events++
	run.Changes += int64(event.Digest.Counts.Total() - event.Digest.Counts.Unchanged)
}

// runTotals returns the counters that this transaction will add to the stored totals of an event's run.
func (s *State) runTotals(event *model.Event) *model.Run {
	run := s.Out.Runs[event.CorrelationID]
	if run == nil {
		run = &model.Run{
			CorrelationID: event.CorrelationID, Agent: event.Agent, FirstSeq: event.Seq, StartedAt: event.At,
		}
		s.Out.Runs[event.CorrelationID] = run
	}
	return run
}

// adjustCounts adds by to the workspace's count of nodes or of edges. It ignores a deleted or nil entity.
func (s *State) adjustCounts(entity *model.Entity, by int64) {
	if entity.IsNode() {
		s.Workspace.Nodes += by
	} else if entity.IsEdge() {
		s.Workspace.Edges += by
	}
}

// summarise describes a change briefly, with the names of the first few changed properties but no values.
func summarise(result outcome) model.ChangeSummary {
	after := result.record.After
	summary := model.ChangeSummary{
		Kind: after.Kind, ID: after.ID, Op: result.record.Op, Type: after.Type,
		SourceID: after.SourceID, TargetID: after.TargetID,
	}
	for _, name := range result.changed[:min(len(result.changed), maxSummaryProperties)] {
		summary.Properties = append(summary.Properties, model.Excerpt(name, maxSummaryNameBytes))
	}
	return summary
}

func eventType(command *model.Command, outcomes []outcome) string {
	switch {
	case command.Force:
		return model.EventForceWrite
	case command.Type == model.MergeNodes:
		return model.EventMerge
	case command.Type == model.BatchMutation:
		return model.EventBatch
	}
	return strings.ToUpper(outcomes[0].change.Kind + "_" + outcomes[0].change.Op)
}

// newResult returns a SUCCESS result that lists the first changes. It lists up to limit of them or, if limit is 0,
// as many as fit in size bytes of JSON.
func newResult(outcomes []outcome, limit, size int) *model.Result {
	// No more changes than this can fit in a reply of the default size, so there is no need to build the rest.
	const maxDefaultChanges = 200
	shown := min(len(outcomes), maxDefaultChanges)
	if limit > 0 {
		shown = min(len(outcomes), limit)
	}
	result := &model.Result{Status: model.Success, Changes: make([]model.Change, shown), TotalChanges: len(outcomes)}
	for i := range shown {
		change := outcomes[i].change
		change.Overwrote = change.Overwrote[:min(len(change.Overwrote), maxOverwrote)]
		if outcomes[i].record.ByRevert {
			change.Properties = summarise(outcomes[i]).Properties
		}
		result.Changes[i] = change
	}
	if limit == 0 {
		result.Changes = model.PrefixWithin(result.Changes, size)
	}
	if len(result.Changes) < len(outcomes) {
		result.Notice = "Only the first changes are listed. " +
			"Once applied, read_timeline with the event_id pages through all."
	}
	return result
}

func setEventIDs(result *model.Result, event *model.Event) {
	result.CommandID, result.EventID = event.CommandID, event.ID
	result.Seq, result.CorrelationID = event.Seq, event.CorrelationID
}

func newEvent(who model.Identity, eventType, commandType, correlationID string) *model.Event {
	return &model.Event{
		Type: eventType, CommandType: commandType, CorrelationID: correlationID,
		Agent: who.Agent, Role: who.Role.Name, Owner: who.Owner,
	}
}
