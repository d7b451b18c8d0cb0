package console

import (
	"cmp"
	"fmt"
	"net/url"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
)

const (
	previewed = 100
	// previewBytes bounds the values that a preview shows of one entity.
	previewBytes = 32 << 10
	queueRead    = 1000
)

type undoData struct {
	// One of Run and Event is set.
	Run   *conductor.Run
	Event *conductor.Event
	*conductor.Result
	// WholeTree is set if the run's Descendants are undone with it, and Aborts if all are stopped first.
	WholeTree, Aborts bool
	Descendants       int
	// OnConflict is what confirming sends. It is abort if the preview met no conflict.
	OnConflict   string
	Self, Forced string
	ChangeList   []change
	ConflictList []conflict
	// Queued counts the run's commands that may still write, and GoesOn says that the run itself may.
	Queued int
	GoesOn bool
}

type conflict struct {
	conductor.Conflict
	Subject *subject
}

var undoVerbs = map[string]string{"created": "restore", "updated": "change", "deleted": "remove", "unchanged": "leave"}

func (v *visit) abortsFirst() bool { return v.query.Get("abort") != "" }
func (v *visit) undoesTree() bool  { return v.abortsFirst() || v.query.Get("children") != "" }

// revert undoes, or previews undoing, the run or the event that the query names.
func (v *visit) revert(options conductor.RevertOptions) (*conductor.Result, error) {
	run, event := v.query.Get("run"), v.query.Get("event")
	switch {
	case (run == "") == (event == ""):
		return nil, refuse(conductor.ValidationError, "name either a run or an event to undo", "Use an Undo button on the timeline.")
	case run != "":
		return v.session.RevertRun(v.ctx(), conductor.RevertRunRequest{CorrelationID: run, IncludeChildren: v.undoesTree(), RevertOptions: options})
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
	title, err := describe(&data)
	if err != nil {
		return err
	}
	for _, planned := range data.Changes {
		data.ChangeList = append(data.ChangeList, v.plannedChange(planned, data.Before[planned.ID], data.After[planned.ID]))
	}
	data.ChangeList = arrange(data.ChangeList)
	for _, met := range data.Conflicts {
		data.ConflictList = append(data.ConflictList, conflict{met, v.lookUp(met.ID)})
	}
	page := view{Template: "undo", Title: title, Section: "timeline", Data: data}
	if data.WholeTree {
		page.Section = "runs"
	}
	return v.show(page)
}

func (v *visit) describeUndoneRun(data *undoData) (title string, err error) {
	run, started, err := v.findRun(v.query.Get("run"))
	if err != nil {
		return "", err
	}
	data.Run, title = &run, "Undo run "+run.CorrelationID
	undone := map[string]bool{run.CorrelationID: true}
	if started != nil {
		data.WholeTree, data.Aborts, data.Descendants = v.undoesTree(), v.abortsFirst(), started.TotalDescendants
		if data.Aborts {
			return "Abort and undo " + started.Name, nil
		}
		data.GoesOn, title = !started.Ended(), "Undo run "+started.Name
		for _, below := range started.Descendants {
			undone[below.CorrelationID] = data.WholeTree
		}
	}
	queue, err := v.session.Queue(v.ctx(), conductor.Page{Limit: queueRead})
	if err != nil {
		return "", err
	}
	for _, command := range queue.Entries {
		if undone[command.CorrelationID] {
			data.Queued++
		}
	}
	return title, nil
}

func (v *visit) describeUndoneEvent(data *undoData) (title string, err error) {
	if data.Event, err = v.firstEvent(conductor.TimelineRequest{EventID: v.query.Get("event")}); err != nil {
		return "", err
	}
	return fmt.Sprint("Undo event ", data.Event.Seq), nil
}

// plannedChange compares an entity as it is with what the undo would leave.
func (v *visit) plannedChange(planned conductor.Change, before, after conductor.Entity) change {
	now, then := jsonx.ParseObject(string(before.Properties)), jsonx.ParseObject(string(after.Properties))
	delta, room := map[string]conductor.Difference{}, previewBytes
	for _, name := range then.Differences(now) {
		if size := len(now.Get(name)) + len(then.Get(name)); size > room {
			delta[name] = conductor.Difference{Cut: "too large"}
		} else {
			delta[name], room = conductor.Difference{Before: []byte(now.Get(name)), After: []byte(then.Get(name))}, room-size
		}
	}
	shown := newChange(planned.Op, v.lookUp(planned.ID), delta)
	shown.Verb = undoVerbs[planned.Op]
	headings := map[string]string{"Before": "Now", "After": "After the undo"}
	shown.Table.Before, shown.Table.After = headings[shown.Table.Before], headings[shown.Table.After]
	return shown
}

func undo(v *visit) error {
	options := conductor.RevertOptions{OnConflict: v.r.PostForm.Get("on_conflict"), Note: v.r.PostForm.Get("note"), Limit: 1}
	outcome := "new-conflicts"
	if v.abortsFirst() {
		// The abort stands whatever the undo meets, so that a conflict cannot keep a bad run alive.
		if _, err := v.abortRun(runs.AbortRequest{CorrelationID: v.query.Get("run"), Reason: options.Note}); err != nil {
			return err
		}
		v.query.Del("abort")
		v.query.Set("children", "1")
		outcome = "now-undo"
	}
	result, err := v.revertAsPreviewed(options)
	switch {
	case conductor.StatusOf(err) == conductor.RevertConflict && options.OnConflict == "force":
		return v.redirect(v.with("on_conflict", "force", "done", outcome))
	case conductor.StatusOf(err) == conductor.RevertConflict:
		return v.redirect(v.with("done", outcome))
	case err != nil && outcome == "now-undo":
		refusal := refusalOf(err)
		return refuse(refusal.Status, "the run is aborted, but its writes were not undone: "+refusal.Message, refusal.Hint)
	case err != nil:
		return err
	}
	return v.goTo("event?done=undone&id=" + url.QueryEscape(result.EventID))
}

// revertAsPreviewed keeps force, which overwrites others' work, from meeting more of it than the person saw.
func (v *visit) revertAsPreviewed(options conductor.RevertOptions) (*conductor.Result, error) {
	if options.OnConflict == "force" {
		preview, err := v.revert(conductor.RevertOptions{DryRun: true, OnConflict: "force", Limit: 1})
		if err != nil {
			return nil, err
		}
		if fmt.Sprint(preview.TotalConflicts) != v.r.PostForm.Get("conflicts") {
			return nil, refuse(conductor.RevertConflict, "the conflicts have changed since the preview", "Preview it again.")
		}
	}
	return v.revert(options)
}
