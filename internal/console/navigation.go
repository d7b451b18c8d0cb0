package console

import (
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
)

const maxCountedAwaits = 99

// navItem is an entry of the navigation bar.
type navItem struct {
	Page, Label string
	// Count is shown unless it is 0. Urgent highlights it, and HasMore adds a plus sign.
	Count           int64
	Urgent, HasMore bool
}

func (rc *requestContext) navItems(td *templateData) ([]navItem, error) {
	layers, err := rc.layerNavItems()
	return slices.Concat([]navItem{{Page: "timeline", Label: "Timeline"}}, layers, []navItem{
		{Page: "region", Label: "Graph"},
		{Page: "search", Label: "Search"},
		{Page: "claims", Label: "Claims", Count: int64(len(td.claims))},
		{Page: "queue", Label: "Queue", Count: td.Current.QueueDepth},
		{Page: "dead-letters", Label: "Dead letters", Count: td.Current.DeadLetterDepth, Urgent: true},
	}), err
}

// layerNavItems returns the entries for runs and workflows, if those layers are served.
func (rc *requestContext) layerNavItems() ([]navItem, error) {
	if rc.console.options.Runs == nil {
		return nil, nil
	}
	slots, err := rc.listRuns(runs.ListRequest{Page: conductor.Page{Limit: 1}})
	if err != nil {
		return nil, err
	}
	items := []navItem{{Page: "runs", Label: "Runs", Count: slots.Active + slots.Queued}}
	if rc.workflows() == nil {
		return items, nil
	}
	mine, err := rc.awaits(workflows.AwaitsRequest{Mine: true, Page: conductor.Page{Limit: maxCountedAwaits}})
	if err != nil {
		return nil, err
	}
	return append(items, navItem{Page: "workflows", Label: "Workflows"}, navItem{
		Page: "inbox", Label: "Inbox", Count: int64(len(mine.Awaits)), HasMore: mine.NextCursor != "", Urgent: true,
	}), nil
}
