package console

import (
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

const awaitsCounted = 99

// section is an entry of the navigation bar.
type section struct {
	Page, Label string
	// Count is shown unless it is 0, and stands out if it is Urgent.
	Count           int64
	Urgent, HasMore bool
}

func (v *visit) sections(f *frame) ([]section, error) {
	layers, err := v.layerSections()
	return slices.Concat([]section{{Page: "timeline", Label: "Timeline"}}, layers, []section{
		{Page: "region", Label: "Graph"},
		{Page: "search", Label: "Search"},
		{Page: "claims", Label: "Claims", Count: int64(len(f.claims))},
		{Page: "queue", Label: "Queue", Count: f.Here.QueueDepth},
		{Page: "dead-letters", Label: "Dead letters", Count: f.Here.DeadLetterDepth, Urgent: true},
	}), err
}

func (v *visit) layerSections() ([]section, error) {
	if v.console.options.Runs == nil {
		return nil, nil
	}
	slots, err := v.listRuns(runs.ListRequest{Page: conductor.Page{Limit: 1}})
	if err != nil {
		return nil, err
	}
	sections := []section{{Page: "runs", Label: "Runs", Count: slots.Active + slots.Queued}}
	if v.workflows() == nil {
		return sections, nil
	}
	mine, err := v.awaits(workflows.AwaitsRequest{Mine: true, Page: conductor.Page{Limit: awaitsCounted}})
	if err != nil {
		return nil, err
	}
	return append(sections, section{Page: "workflows", Label: "Workflows"},
		section{Page: "inbox", Label: "Inbox", Count: int64(len(mine.Awaits)), HasMore: mine.NextCursor != "", Urgent: true}), nil
}
