package demo

import (
	"fmt"
	"io"
	"slices"

	"graphconductor/conductor"
	"graphconductor/internal/present/termtext"
)

// printTimeline prints a narrower form of the timeline command's table. Events are shown by their seq, as in the
// demo's other lines, and their nearly identical times are left out.
func printTimeline(out io.Writer, events []conductor.Event) error {
	numbers := map[string]string{}
	for _, event := range events {
		numbers[event.EventID] = fmt.Sprint(event.Seq)
	}
	events = slices.Clone(events)
	for i, event := range events {
		events[i].EventID, events[i].RevertedBy = numbers[event.EventID], "event "+numbers[event.RevertedBy]
	}
	rows := termtext.TimelineRows(events)
	for i, row := range rows {
		rows[i] = withoutTime(row)
	}
	return termtext.Table(out, withoutTime(termtext.TimelineHeader), rows)
}

func withoutTime[T any](row []T) []T {
	column := slices.Index(termtext.TimelineHeader, "TIME")
	return slices.Concat(row[:column], row[column+1:])
}
