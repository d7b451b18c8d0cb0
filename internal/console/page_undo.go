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
	maxPreviewChanges = 100
	// maxPreviewBytes bounds the values that a preview shows of one entity.
	maxPreviewBytes = 32 << 10
	// maxQueueScan limits the queued commands that are searched for those of the undone run.
	maxQueueScan = 1000
)

type undoData struct {
	// One of Run and Event is set.
	Run   *conductor.Run
	Event *conductor.Event
	*conductor.Result
	// WholeTree is set if the run's descendants are undone with it, and Aborts if they are all aborted first.
	WholeTree, Aborts bool
	Descendants       int
	// OnConflict is the mode that the confirmation form sends. It is "abort" if the preview found no conflict, so
	// that a conflict that arises later stops the undo.
	OnConflict        string
	SelfURL, ForceURL string
	ChangeList        []change
	ConflictList      []conflict
	// Queued counts the run's queued commands, and StillActive is set if the run has not ended. Either may write
	// again after the undo.
	Queued      int
	StillActive bool
}

type conflict struct {
	conductor.Conflict
	Ref *entityRef
}

var undoVerbs = map[string]string{"created": "restore", "updated": "change", "deleted": "remove", "unchanged": "leave"}

func (rc *requestContext) abortsFirst() bool { return rc.query.Get("abort") != "" }
func (rc *requestContext) undoesTree() bool {
	return rc.abortsFirst() || rc.query.Get("children") != ""
}

// revert undoes, or previews undoing, the run or the event that the query names.
func (rc *requestContext) revert(options conductor.RevertOptions) (*conductor.Result, error) {
	run, event := rc.query.Get("run"), rc.query.Get("event")
	switch {
	case (run == "") == (event == ""):
		return nil, conductor.Refuse(conductor.ValidationError, "Use an Undo button on the timeline.",
			"name either a run or an event to undo")
	case run != "":
		return rc.session.RevertRun(rc.ctx(), conductor.RevertRunRequest{
			CorrelationID: run, IncludeChildren: rc.undoesTree(), RevertOptions: options,
		})
	}
	return rc.session.RevertEvent(rc.ctx(), conductor.RevertEventRequest{EventID: event, RevertOptions: options})
}

// undoPage previews an undo with a dry run, and asks the user to confirm it.
func undoPage(rc *requestContext) (err error) {
	data := undoData{
		OnConflict: cmp.Or(rc.query.Get("on_conflict"), "keep"),
		SelfURL:    rc.linkWith("on_conflict", ""),
		ForceURL:   rc.linkWith("on_conflict", "force"),
	}
	options := conductor.RevertOptions{DryRun: true, OnConflict: data.OnConflict, Limit: maxPreviewChanges}
	if data.Result, err = rc.revert(options); err != nil {
		return err
	}
	if data.TotalConflicts == 0 {
		data.OnConflict = "abort"
	}
	describe := rc.describeUndoneEvent
	if rc.query.Get("run") != "" {
		describe = rc.describeUndoneRun
	}
	title, err := describe(&data)
	if err != nil {
		return err
	}
	for _, planned := range data.Changes {
		before, after := data.Before[planned.ID], data.After[planned.ID]
		data.ChangeList = append(data.ChangeList, rc.plannedChange(planned, before, after))
	}
	data.ChangeList = sortChanges(data.ChangeList)
	for _, found := range data.Conflicts {
		data.ConflictList = append(data.ConflictList, conflict{found, rc.lookUpRef(found.ID)})
	}
	page := view{Template: "undo", Title: title, Section: "timeline", Data: data}
	if data.WholeTree {
		page.Section = "runs"
	}
	return rc.show(page)
}

func (rc *requestContext) describeUndoneRun(data *undoData) (title string, err error) {
	run, started, err := rc.findRun(rc.query.Get("run"))
	if err != nil {
		return "", err
	}
	data.Run, title = &run, "Undo run "+run.CorrelationID
	undone := map[string]bool{run.CorrelationID: true}
	if started != nil {
		data.WholeTree, data.Aborts, data.Descendants = rc.undoesTree(), rc.abortsFirst(), started.TotalDescendants
		if data.Aborts {
			return "Abort and undo " + started.Name, nil
		}
		data.StillActive, title = !started.Ended(), "Undo run "+started.Name
		for _, below := range started.Descendants {
			undone[below.CorrelationID] = data.WholeTree
		}
	}
	queue, err := rc.session.Queue(rc.ctx(), conductor.Page{Limit: maxQueueScan})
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

func (rc *requestContext) describeUndoneEvent(data *undoData) (title string, err error) {
	if data.Event, err = rc.firstEvent(conductor.TimelineRequest{EventID: rc.query.Get("event")}); err != nil {
		return "", err
	}
	return fmt.Sprint("Undo event ", data.Event.Seq), nil
}

// plannedChange compares an entity as it is with what the undo would leave.
func (rc *requestContext) plannedChange(planned conductor.Change, before, after conductor.Entity) change {
	now, then := jsonx.ParseObject(string(before.Properties)), jsonx.ParseObject(string(after.Properties))
	delta, room := map[string]conductor.Difference{}, maxPreviewBytes
	for _, name := range then.Differences(now) {
		if size := len(now.Get(name)) + len(then.Get(name)); size > room {
			delta[name] = conductor.Difference{Cut: "too large"}
		} else {
			delta[name] = conductor.Difference{Before: []byte(now.Get(name)), After: []byte(then.Get(name))}
			room -= size
		}
	}
	shown := newChange(planned.Op, rc.lookUpRef(planned.ID), delta)
	shown.Verb = undoVerbs[planned.Op]
	headings := map[string]string{"Before": "Now", "After": "After the undo"}
	shown.Table.Before, shown.Table.After = headings[shown.Table.Before], headings[shown.Table.After]
	return shown
}

func undo(rc *requestContext) error {
	form := rc.r.PostForm
	options := conductor.RevertOptions{OnConflict: form.Get("on_conflict"), Note: form.Get("note"), Limit: 1}
	outcome := "new-conflicts"
	if rc.abortsFirst() {
		// The abort commits separately, so that a conflict in the undo cannot keep a bad run alive.
		request := runs.AbortRequest{CorrelationID: rc.query.Get("run"), Reason: options.Note}
		if _, err := rc.abortRun(request); err != nil {
			return err
		}
		rc.query.Del("abort")
		rc.query.Set("children", "1")
		outcome = "now-undo"
	}
	result, err := rc.revertAsPreviewed(options)
	switch {
	case conductor.StatusOf(err) == conductor.RevertConflict && options.OnConflict == "force":
		return rc.redirect(rc.linkWith("on_conflict", "force", "done", outcome))
	case conductor.StatusOf(err) == conductor.RevertConflict:
		return rc.redirect(rc.linkWith("done", outcome))
	case err != nil && outcome == "now-undo":
		refusal := conductor.RefusalOf(err)
		return conductor.Refuse(refusal.Status, refusal.Hint,
			"the run is aborted, but its writes were not undone: %s", refusal.Message)
	case err != nil:
		return err
	}
	return rc.redirectToPage("event?done=undone&id=" + url.QueryEscape(result.EventID))
}

// revertAsPreviewed performs the undo. A forced undo overwrites others' work, so it is refused if the number of
// conflicts differs from that in the user's preview.
func (rc *requestContext) revertAsPreviewed(options conductor.RevertOptions) (*conductor.Result, error) {
	if options.OnConflict == "force" {
		preview, err := rc.revert(conductor.RevertOptions{DryRun: true, OnConflict: "force", Limit: 1})
		if err != nil {
			return nil, err
		}
		if fmt.Sprint(preview.TotalConflicts) != rc.r.PostForm.Get("conflicts") {
			return nil, conductor.Refuse(conductor.RevertConflict, "Preview it again.",
				"the conflicts have changed since the preview")
		}
	}
	return rc.revert(options)
}
