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
	// A batch is small enough that agents writing meanwhile wait for a fraction of a second.
	importBatchRecords = 2000
	importBatchBytes   = 4 << 20
	// importPatience is how long a batch waits for claims, and tries again on others' writes.
	importPatience = 10 * time.Second
	// unfinished ends the note of each event of an import but the last.
	unfinished = " (more follows)"
)

// importStep is what one record takes.
type importStep struct {
	record staging.Record
	// id is the entity that it becomes, and existing that entity now.
	id, entityType string
	existing       *model.Entity
	operations     []Operation
	// skipped is why it cannot go in, and repeated that it merges into another record's node.
	skipped  error
	repeated bool
}

// planner works out a batch from one snapshot.
type planner func(context.Context, *store.View) ([]importStep, error)

// Finish writes what was added. After an error, the report tells how far it came.
func (im *Importer) Finish(ctx context.Context) (*ImportReport, error) {
	err := im.session.engine.store.Read(ctx, im.session.workspace, func(view *store.View) error {
		return cmp.Or(im.nameRun(ctx, view), im.recallEarlier(ctx, view))
	})
	if err == nil {
		err = im.writeKind(ctx, model.KindNode, im.planNodes)
	}
	if err == nil {
		err = im.writeKind(ctx, model.KindEdge, im.planEdges)
	}
	if err == nil && im.options.Sync {
		err = im.removeLacking(ctx)
	}
	slices.SortStableFunc(im.report.Skipped, func(a, b Skipped) int { return cmp.Or(strings.Compare(a.File, b.File), a.Line-b.Line) })
	if staged := im.area.Err(); staged != nil {
		return &im.report, staged
	}
	return &im.report, im.session.engine.refusal(err)
}

// nameRun names the run after the source and the content. It takes up the run of an interrupted
// import of the same content, and otherwise a new one.
func (im *Importer) nameRun(ctx context.Context, view *store.View) error {
	base := im.runPrefix() + hex.EncodeToString(im.content.Sum(nil)[:5])
	for attempt, name := 1, base; ; name = fmt.Sprint(base, "-", attempt) {
		last, err := view.Events(ctx, store.Filter{CorrelationID: name, Limit: 1})
		if err != nil || len(last) == 0 || last[0].RevertedBy == "" && strings.HasSuffix(last[0].Digest.Metadata.Note, unfinished) {
			im.report.CorrelationID = name
			return err
		}
		attempt++
	}
}

func (im *Importer) writeKind(ctx context.Context, kind string, plan func(context.Context, *store.View, []staging.Record) ([]importStep, error)) error {
	for after := int64(0); ; {
		page := im.area.Page(kind, after, importBatchRecords, importBatchBytes)
		if len(page) == 0 {
			return im.area.Err()
		}
		for i := 0; i < len(page) && kind == model.KindNode; i++ {
			page[i].Type = cmp.Or(im.spellings[strings.ToLower(page[i].Type)], page[i].Type)
		}
		after, im.done = page[len(page)-1].Number, im.done+len(page)
		steps, err := im.writeBatch(ctx, im.done == im.staged, func(ctx context.Context, view *store.View) ([]importStep, error) {
			return plan(ctx, view, page)
		})
		if err != nil {
			return err
		}
		im.account(steps)
		if im.options.Progress != nil {
			im.options.Progress(im.done, im.staged)
		}
	}
}

func (im *Importer) account(steps []importStep) {
	counts := &im.report.Counts
	var present []string
	for _, step := range steps {
		if present = append(present, step.id); step.skipped != nil {
			im.skip(step.record, step.skipped)
			step.id = ""
		}
		tally := &counts.Edges
		if step.record.Kind == model.KindNode {
			im.area.Place(step.record.Name, step.id)
			tally = &counts.Nodes
		}
		switch {
		case step.skipped != nil:
			continue
		case step.repeated:
			tally = &counts.Repeated
		case len(step.operations) == 0:
			counts.Unchanged++
		case step.existing.Live():
			counts.Updated++
		default:
			counts.Created++
		}
		*tally++
	}
	if im.options.Sync {
		im.area.MarkPresent(present...)
	}
}

// writeBatch plans and submits one batch. It plans again when others have written in between.
func (im *Importer) writeBatch(ctx context.Context, last bool, plan planner) ([]importStep, error) {
	for deadline := time.Now().Add(importPatience); ; {
		steps, err := read(ctx, im.session, func(view *store.View) ([]importStep, error) { return plan(ctx, view) })
		if err = cmp.Or(err, im.area.Err()); err == nil {
			err = im.submit(ctx, steps, last)
		}
		if status := StatusOf(err); !slices.Contains([]Status{VersionConflict, AlreadyExists, NotFound, RegionBusy}, status) || time.Now().After(deadline) {
			return steps, err
		} else if status == RegionBusy {
			im.session.engine.awaitHead(ctx, nil, time.Second/4, nil)
		}
	}
}

// submit skips each record that the engine refuses for its own sake, and sends the rest.
func (im *Importer) submit(ctx context.Context, steps []importStep, last bool) error {
	if im.options.DryRun {
		return nil
	}
	if err := cmp.Or(im.defineTypes(ctx), im.announce(ctx, steps)); err != nil {
		return err
	}
	for {
		command, owners := im.batchOf(steps, last)
		if len(owners) == 0 {
			return nil
		}
		_, err := im.session.Submit(ctx, command)
		refusal, refused := errors.AsType[*Error](err)
		if !refused || refusal.Status != ValidationError && refusal.Status != LimitExceeded {
			return err
		}
		var at int
		if _, unknown := fmt.Sscanf(fmt.Sprint(refusal.Details["field"]), "payload.operations[%d]", &at); unknown != nil {
			return err
		}
		_, reason, _ := strings.Cut(refusal.Message, "].payload.")
		owners[at].skipped = errors.New(cmp.Or(reason, refusal.Message))
	}
}

// batchOf also returns the step that each operation comes from.
func (im *Importer) batchOf(steps []importStep, last bool) (command Command, owners []*importStep) {
	command = Command{Type: model.BatchMutation, CorrelationID: im.report.CorrelationID, Note: im.options.Note, ExpectedVersions: map[string]int64{}}
	if !last {
		command.Note += unfinished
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

func (im *Importer) announce(ctx context.Context, steps []importStep) error {
	if im.options.BeforeWrite == nil {
		return nil
	}
	var placements []Placement
	for _, step := range steps {
		if r := step.record; step.skipped == nil && r.Number != 0 {
			placements = append(placements, Placement{r.File, r.Line, r.ID, r.Kind, step.id, step.entityType})
		}
	}
	return im.options.BeforeWrite(ctx, placements)
}

// defineTypes defines the types that planning has met, unless someone has by now.
func (im *Importer) defineTypes(ctx context.Context) error {
	for _, name := range im.report.TypesDefined[im.defined:] {
		current, err := im.session.types(ctx)
		if err != nil {
			return err
		}
		if _, exists := current.Lookup(name); !exists {
			if _, err := im.session.DefineType(ctx, DefineTypeRequest{Name: name}); err != nil {
				return err
			}
		}
		im.defined++
	}
	return nil
}
