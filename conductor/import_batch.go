package conductor

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/staging"
	"graphconductor/conductor/internal/store"
)

const (
	// A batch is kept small enough that agents who write during an import wait for only a fraction of a second.
	maxImportBatchRecords = 2000
	maxImportBatchBytes   = 4 << 20
	// importRetryTimeout is how long a batch is retried while it conflicts with other agents' claims or writes.
	importRetryTimeout = 10 * time.Second
	// unfinishedSuffix ends the note of every event of an import except the last. It is stored, and chooseRun finds
	// an interrupted import by it.
	unfinishedSuffix = " (more follows)"
)

// importStep is the plan for one record.
type importStep struct {
	record staging.Record
	// id and entityType are those of the entity that the record becomes.
	id, entityType string
	// existing is that entity's current state, if it has one.
	existing *model.Entity
	// operations is empty if the entity already matches the record.
	operations []Operation
	// skipped, if set, is the reason why the record cannot be imported.
	skipped error
	// repeated is set if the record merges into the entity of another record.
	repeated bool
}

// batchPlanner plans one batch against a snapshot of the workspace.
type batchPlanner func(context.Context, *store.View) ([]importStep, error)

// recordPlanner is a batchPlanner for a page of staged records.
type recordPlanner func(context.Context, *store.View, []staging.Record) ([]importStep, error)

// Finish writes the records that were added to the graph, in batches. It returns a report even with an error, and the
// report then covers the batches that were written.
func (im *Importer) Finish(ctx context.Context) (*ImportReport, error) {
	err := im.writeAll(ctx)
	slices.SortStableFunc(im.report.Skipped, func(a, b Skipped) int {
		return cmp.Or(strings.Compare(a.File, b.File), a.Line-b.Line)
	})
	if stagingErr := im.area.Err(); stagingErr != nil {
		return &im.report, stagingErr
	}
	return &im.report, im.session.engine.refusal(err)
}

// writeAll writes the nodes, then the edges, and then the removals of a sync.
func (im *Importer) writeAll(ctx context.Context) error {
	err := im.session.engine.store.Read(ctx, im.session.workspace, func(view *store.View) error {
		if err := im.chooseRun(ctx, view); err != nil {
			return err
		}
		return im.loadEarlierImports(ctx, view)
	})
	if err != nil {
		return err
	}
	if err := im.writeKind(ctx, model.KindNode, im.planNodes); err != nil {
		return err
	}
	if err := im.writeKind(ctx, model.KindEdge, im.planEdges); err != nil {
		return err
	}
	if !im.options.Sync {
		return nil
	}
	return im.removeMissing(ctx)
}

// chooseRun sets the import's correlation id, which is derived from the source and the content. It resumes the run of
// an interrupted import of the same content, and otherwise adds a number to make an unused id.
func (im *Importer) chooseRun(ctx context.Context, view *store.View) error {
	base := im.runPrefix() + hex.EncodeToString(im.content.Sum(nil)[:5])
	for attempt := 1; ; attempt++ {
		im.report.CorrelationID = base
		if attempt > 1 {
			im.report.CorrelationID = fmt.Sprint(base, "-", attempt)
		}
		last, err := view.Events(ctx, store.Filter{CorrelationID: im.report.CorrelationID, Limit: 1})
		if err != nil || len(last) == 0 {
			return err
		}
		if last[0].RevertedBy == "" && strings.HasSuffix(last[0].Digest.Metadata.Note, unfinishedSuffix) {
			return nil
		}
	}
}

// writeKind writes all the staged nodes, or all the staged edges, one batch at a time.
func (im *Importer) writeKind(ctx context.Context, kind string, plan recordPlanner) error {
	var after int64
	for {
		page := im.area.Page(kind, after, maxImportBatchRecords, maxImportBatchBytes)
		if len(page) == 0 {
			return im.area.Err()
		}
		if kind == model.KindNode {
			for i, r := range page {
				page[i].Type = cmp.Or(im.spellings[strings.ToLower(r.Type)], r.Type)
			}
		}
		after = page[len(page)-1].Number
		im.done += len(page)
		last := im.done == im.staged
		steps, err := im.writeBatch(ctx, last, func(ctx context.Context, view *store.View) ([]importStep, error) {
			return plan(ctx, view, page)
		})
		if err != nil {
			return err
		}
		im.recordResults(steps)
		if im.options.Progress != nil {
			im.options.Progress(im.done, im.staged)
		}
	}
}

// recordResults adds a written batch to the report. It also tells the staging area which id each node got, for the
// edges that follow, and which ids a sync must keep.
func (im *Importer) recordResults(steps []importStep) {
	var present []string
	for _, step := range steps {
		present = append(present, step.id)
		if step.skipped != nil {
			im.skipRecord(step.record, step.skipped)
			step.id = ""
		} else {
			im.report.Counts.add(step)
		}
		if step.record.Kind == model.KindNode {
			im.area.SetNodeID(step.record.Name, step.id)
		}
	}
	if im.options.Sync {
		im.area.MarkPresent(present...)
	}
}

// add counts a step that was not skipped.
func (c *ImportCounts) add(step importStep) {
	switch {
	case step.repeated:
		c.Repeated++
		return
	case len(step.operations) == 0:
		c.Unchanged++
	case step.existing.Live():
		c.Updated++
	default:
		c.Created++
	}
	if step.record.Kind == model.KindNode {
		c.Nodes++
	} else {
		c.Edges++
	}
}

// writeBatch plans and submits one batch. If another agent's write or claim gets in the way, it plans the batch again,
// until importRetryTimeout has passed.
func (im *Importer) writeBatch(ctx context.Context, last bool, plan batchPlanner) ([]importStep, error) {
	retryable := []Status{VersionConflict, AlreadyExists, NotFound, RegionBusy}
	deadline := time.Now().Add(importRetryTimeout)
	for {
		steps, err := im.tryBatch(ctx, last, plan)
		status := StatusOf(err)
		if !slices.Contains(retryable, status) || time.Now().After(deadline) {
			return steps, err
		}
		if status == RegionBusy {
			im.session.engine.awaitHead(ctx, nil, time.Second/4, nil) // with no channel, this only pauses
		}
	}
}

func (im *Importer) tryBatch(ctx context.Context, last bool, plan batchPlanner) ([]importStep, error) {
	steps, err := read(ctx, im.session, func(view *store.View) ([]importStep, error) { return plan(ctx, view) })
	if err != nil {
		return nil, err
	}
	if err := im.area.Err(); err != nil {
		return nil, err
	}
	return steps, im.submit(ctx, steps, last)
}

// submit sends the steps as one command. If the engine refuses a single operation as invalid or too large, submit marks
// that step as skipped and sends the rest again.
func (im *Importer) submit(ctx context.Context, steps []importStep, last bool) error {
	if im.options.DryRun {
		return nil
	}
	if err := im.defineTypes(ctx); err != nil {
		return err
	}
	if err := im.callBeforeWrite(ctx, steps); err != nil {
		return err
	}
	for {
		command, owners := im.batchCommand(steps, last)
		if len(owners) == 0 {
			return nil
		}
		_, err := im.session.Submit(ctx, command)
		refusal, refused := errors.AsType[*Error](err)
		if !refused || refusal.Status != ValidationError && refusal.Status != LimitExceeded {
			return err
		}
		var at int
		field := fmt.Sprint(refusal.Details["field"])
		if _, scanErr := fmt.Sscanf(field, "payload.operations[%d]", &at); scanErr != nil {
			return err
		}
		_, reason, _ := strings.Cut(refusal.Message, "].payload.")
		owners[at].skipped = errors.New(cmp.Or(reason, refusal.Message))
	}
}

// batchCommand builds the command for the steps that are not skipped. owners[i] is the step that operation i is from.
func (im *Importer) batchCommand(steps []importStep, last bool) (command Command, owners []*importStep) {
	command = Command{
		Type: model.BatchMutation, CorrelationID: im.report.CorrelationID, Note: im.options.Note,
		ExpectedVersions: map[string]int64{},
	}
	if !last {
		command.Note += unfinishedSuffix
	}
	for i := range steps {
		step := &steps[i]
		if step.skipped != nil || len(step.operations) == 0 {
			continue
		}
		if step.existing.Live() {
			command.ExpectedVersions[step.id] = step.existing.Version
		}
		command.Payload.Operations = append(command.Payload.Operations, step.operations...)
		owners = append(owners, slices.Repeat([]*importStep{step}, len(step.operations))...)
	}
	return command, owners
}

func (im *Importer) callBeforeWrite(ctx context.Context, steps []importStep) error {
	if im.options.BeforeWrite == nil {
		return nil
	}
	var placements []Placement
	for _, step := range steps {
		// The removals of a sync have no staged record, and so no number.
		if r := step.record; step.skipped == nil && r.Number != 0 {
			placements = append(placements, Placement{r.File, r.Line, r.ID, r.Kind, step.id, step.entityType})
		}
	}
	return im.options.BeforeWrite(ctx, placements)
}

// defineTypes stores the new entity types that planning has found, except those that someone has defined since.
func (im *Importer) defineTypes(ctx context.Context) error {
	for _, name := range im.report.TypesDefined[im.storedTypes:] {
		current, err := im.session.types(ctx)
		if err != nil {
			return err
		}
		if _, exists := current.Lookup(name); !exists {
			if _, err := im.session.DefineType(ctx, DefineTypeRequest{Name: name}); err != nil {
				return err
			}
		}
		im.storedTypes++
	}
	return nil
}
