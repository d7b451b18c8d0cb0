package decide

import (
	"maps"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const (
	glimpsesKept     = 10
	glimpseNames     = 8
	glimpseNameBytes = 64
	overwroteShown   = 50
	// spareStamps bounds what an entity remembers of properties that it no longer has.
	spareStamps = 256
)

func (s *State) nextSeq() int64 { return s.Workspace.Seq + 1 }

// eventTime rises with every event even if the clock does not, so a time names exactly one seq.
func (s *State) eventTime() model.Micros { return max(s.Now, s.Workspace.LastEventAt+1) }

// advance gives the next event's image of an entity its version, times and stamps. newLife says
// that after does not continue before. authorOf, if set, is where a restored value comes from.
func (s *State) advance(before, after *model.Entity, newLife bool, changed []string, authorOf func(string) int64) outcome {
	op, next := model.Updated, *after
	next.Version, next.UpdatedSeq, next.UpdatedAt = 1, s.nextSeq(), s.eventTime()
	if before != nil {
		next.Version = before.Version + 1
	}
	switch {
	case !newLife && len(changed) == 0:
		op, next = model.Unchanged, *before
	case !after.Live():
		op = model.Deleted
	case newLife:
		next.MergeFloor = next.Version
		if next.CreatedSeq == 0 {
			next.CreatedSeq, next.CreatedAt = next.UpdatedSeq, next.UpdatedAt
		}
		if !before.Live() {
			op = model.Created
		}
	default:
		restamp(&next, before, changed, authorOf)
	}
	record := &model.Record{Seq: s.nextSeq(), Op: op, After: &next}
	if before.IsEdge() && (!next.IsEdge() || next.SourceID != before.SourceID || next.TargetID != before.TargetID) {
		record.UnlinkedSource, record.UnlinkedTarget = before.SourceID, before.TargetID
	}
	return outcome{before, record, model.Change{Kind: next.Kind, ID: next.ID, Op: op, Version: next.Version}, changed}
}

func restamp(next, before *model.Entity, changed []string, authorOf func(string) int64) {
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
	if len(next.Stamps) > spareStamps {
		forgetRemoved(next)
	}
}

// forgetRemoved drops the stamps of removed properties if there are many. Additive merges from
// before then become conflicts, which is safe.
func forgetRemoved(entity *model.Entity) {
	properties := jsonx.ParseObject(entity.Properties)
	present := maps.Clone(entity.Stamps)
	maps.DeleteFunc(present, func(name string, _ model.Stamp) bool { return properties.Get(name) == "" })
	if len(entity.Stamps)-len(present) > spareStamps {
		entity.Stamps, entity.MergeFloor = present, entity.Version
	}
}

// commit appends an event with its outcomes, and makes them the state that later requests see.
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
		if i < glimpsesKept {
			event.Digest.First = append(event.Digest.First, glimpse(result))
		}
		if after := result.record.After; result.record.Op != model.Unchanged {
			s.count(result.before, -1)
			s.count(after, +1)
			s.entities[after.ID], s.Out.Entities[after.ID] = after, after
			if !after.SameIncarnation(result.before) {
				s.Out.IndexChanged[after.ID] = true
				s.index(after)
			}
		}
	}
	s.Out.Events = append(s.Out.Events, event)
	s.events[event.Seq] = event
	run := s.run(event)
	run.LastSeq, run.LastAt = event.Seq, event.At
	run.Events++
	run.Changes += int64(event.Digest.Counts.Total() - event.Digest.Counts.Unchanged)
}

// run returns the group's addition to the totals of an event's run.
func (s *State) run(event *model.Event) *model.Run {
	run := s.Out.Runs[event.CorrelationID]
	if run == nil {
		run = &model.Run{CorrelationID: event.CorrelationID, Agent: event.Agent, FirstSeq: event.Seq, StartedAt: event.At}
		s.Out.Runs[event.CorrelationID] = run
	}
	return run
}

func (s *State) count(entity *model.Entity, by int64) {
	if entity.IsNode() {
		s.Workspace.Nodes += by
	} else if entity.IsEdge() {
		s.Workspace.Edges += by
	}
}

func glimpse(result outcome) model.ChangeSummary {
	after := result.record.After
	g := model.ChangeSummary{Kind: after.Kind, ID: after.ID, Op: result.record.Op, Type: after.Type, SourceID: after.SourceID, TargetID: after.TargetID}
	for _, name := range result.changed[:min(len(result.changed), glimpseNames)] {
		g.Properties = append(g.Properties, model.Excerpt(name, glimpseNameBytes))
	}
	return g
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

// report lists as many changes as limit asks for, or by default as fit a small reply.
func report(outcomes []outcome, limit, size int) *model.Result {
	const surelyTooMany = 200
	shown := min(len(outcomes), surelyTooMany)
	if limit > 0 {
		shown = min(len(outcomes), limit)
	}
	result := &model.Result{Status: model.Success, Changes: make([]model.Change, shown), TotalChanges: len(outcomes)}
	for i := range shown {
		change := outcomes[i].change
		change.Overwrote = change.Overwrote[:min(len(change.Overwrote), overwroteShown)]
		if outcomes[i].record.ByRevert {
			change.Properties = glimpse(outcomes[i]).Properties
		}
		result.Changes[i] = change
	}
	if limit == 0 {
		result.Changes = model.PrefixWithin(result.Changes, size)
	}
	if len(result.Changes) < len(outcomes) {
		result.Notice = "Only the first changes are listed. Once applied, read_timeline with the event_id pages through all."
	}
	return result
}

func identify(result *model.Result, event *model.Event) {
	result.CommandID, result.EventID, result.Seq, result.CorrelationID = event.CommandID, event.ID, event.Seq, event.CorrelationID
}

func newEvent(who model.Identity, eventType, commandType, correlationID string) *model.Event {
	return &model.Event{
		Type: eventType, CommandType: commandType, CorrelationID: correlationID,
		Agent: who.Agent, Role: who.Role.Name, Owner: who.Owner,
	}
}
