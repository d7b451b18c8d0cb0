package console

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/jsonx"
)

const (
	previewed = 100
	// editsRead bounds the changes that a preview reads for their values.
	editsRead = 1000
)

type undoData struct {
	// One of Run and Event is set.
	Run   *conductor.Run
	Event *conductor.Event
	*conductor.Result
	// OnConflict is what confirming sends. It is abort if the preview met no conflict.
	OnConflict   string
	Self, Forced string
	ChangeList   []change
	ConflictList []conflict
	// Queued counts the run's commands that may still write.
	Queued int
}

type conflict struct {
	conductor.Conflict
	Subject *subject
}

var undoVerbs = map[string]string{"created": "restore", "updated": "change", "deleted": "remove", "unchanged": "leave"}

// revert undoes, or previews undoing, the run or the event that the query names.
func (v *visit) revert(options conductor.RevertOptions) (*conductor.Result, error) {
	run, event := v.query.Get("run"), v.query.Get("event")
	switch {
	case (run == "") == (event == ""):
		return nil, refuse(conductor.ValidationError, "name either a run or an event to undo", "Use an Undo button on the timeline.")
	case run != "":
		return v.session.RevertRun(v.ctx(), conductor.RevertRunRequest{CorrelationID: run, RevertOptions: options})
	}
	return v.session.RevertEvent(v.ctx(), conductor.RevertEventRequest{EventID: event, RevertOptions: options})
}

func undoPage(v *visit) (err error) {
	data := undoData{OnConflict: cmp.Or(v.query.Get("on_conflict"), "keep"), Self: v.with("on_conflict", ""), Forced: v.with("on_conflict", "force")}
	if data.Result, err = v.revert(conductor.RevertOptions{DryRun: true, OnConflict: data.OnConflict, Limit: previewed}); err != nil {
		return err
	}
	if data.TotalConflicts == 0 {
		data.OnConflict = "abort"
	}
	describe := v.describeUndoneEvent
	if v.query.Get("run") != "" {
		describe = v.describeUndoneRun
	}
	title, deltas, err := describe(&data)
	if err != nil {
		return err
	}
	for _, planned := range data.Changes {
		data.ChangeList = append(data.ChangeList, v.plannedChange(planned, deltas[planned.ID]))
	}
	data.ChangeList = arrange(data.ChangeList)
	for _, met := range data.Conflicts {
		data.ConflictList = append(data.ConflictList, conflict{met, v.lookUp(met.ID)})
	}
	return v.show(view{Template: "undo", Title: title, Section: "timeline", Data: data})
}

// deltas are what the work to undo wrote, by entity and property.
type deltas = map[string]map[string]conductor.Difference

func (v *visit) describeUndoneRun(data *undoData) (title string, written deltas, err error) {
	run, err := v.findRun(v.query.Get("run"))
	if err != nil {
		return "", nil, err
	}
	diff, err := v.session.Diff(v.ctx(), conductor.DiffRequest{CorrelationID: run.CorrelationID, Page: conductor.Page{Limit: editsRead}})
	written = deltas{}
	if err == nil {
		for _, edit := range diff.Changed {
			written[edit.ID] = edit.Delta
		}
	} else if conductor.StatusOf(err) != conductor.Compacted {
		return "", nil, err
	}
	queue, err := v.session.Queue(v.ctx(), conductor.Page{Limit: editsRead})
	if err != nil {
		return "", nil, err
	}
	others := func(command conductor.CommandInfo) bool { return command.CorrelationID != run.CorrelationID }
	data.Run, data.Queued = &run, len(slices.DeleteFunc(queue.Entries, others))
	return "Undo run " + run.CorrelationID, written, nil
}

func (v *visit) describeUndoneEvent(data *undoData) (title string, written deltas, err error) {
	timeline, err := v.session.Timeline(v.ctx(), conductor.TimelineRequest{EventID: v.query.Get("event"), Page: conductor.Page{Limit: editsRead}})
	if err != nil {
		return "", nil, err
	}
	data.Event = &v.withNames(timeline.Events)[0]
	return fmt.Sprint("Undo event ", data.Event.Seq), data.Event.Delta, nil
}

// plannedChange shows for an update the writes that are taken back. A dry run gives no values.
func (v *visit) plannedChange(planned conductor.Change, written map[string]conductor.Difference) change {
	shown := change{Op: planned.Op, Verb: undoVerbs[planned.Op], Subject: v.lookUp(planned.ID), Properties: planned.Properties}
	if planned.Op == "updated" {
		written = maps.Clone(written)
		maps.DeleteFunc(written, func(name string, _ conductor.Difference) bool { return !slices.Contains(planned.Properties, name) })
		shown.Table = compare(planned.Op, written)
		shown.Table.Before, shown.Table.After, shown.Table.Now = "What the work found", "What it changed, to be taken back", "Value now"
		addPresentValues(shown.Table.Rows, shown.Subject.entity)
	}
	return shown
}

func addPresentValues(rows []row, entity conductor.Entity) {
	present := jsonx.ParseObject(string(entity.Properties))
	for i := range rows {
		if now := valueOf(present.Get(rows[i].Name)); now != nil {
			rows[i].Now = &value{Lead: shorten(2*contextRunes, now.Lead), IsJSON: now.IsJSON}
		} else if entity.Cut != nil {
			rows[i].Now = &value{Lead: "(not read: the entity is large)"}
		}
	}
}

func undo(v *visit) error {
	options := conductor.RevertOptions{OnConflict: v.r.PostForm.Get("on_conflict"), Note: v.r.PostForm.Get("note"), Limit: 1}
	if options.OnConflict == "force" {
		// Force overwrites others' work, so it must not meet more of it than the person saw.
		preview, err := v.revert(conductor.RevertOptions{DryRun: true, OnConflict: "force", Limit: 1})
		if err != nil {
			return err
		}
		if fmt.Sprint(preview.TotalConflicts) != v.r.PostForm.Get("conflicts") {
			return v.redirect(v.with("on_conflict", "force", "done", "new-conflicts"))
		}
	}
	result, err := v.revert(options)
	if conductor.StatusOf(err) == conductor.RevertConflict {
		return v.redirect(v.with("done", "new-conflicts"))
	} else if err != nil {
		return err
	}
	return v.goTo("event?done=undone&id=" + url.QueryEscape(result.EventID))
}
