// Package termtext prints the graph's text on a terminal, where control characters would act.
package termtext

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"graphconductor/conductor"
)

// Safe spells out control characters and those that reorder text.
func Safe(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if acts(r) {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

func acts(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// SafeJSON escapes those of Safe's characters that JSON allows bare in a string. It means the same.
func SafeJSON(text string) string {
	bare := func(r rune) bool { return r > '~' && acts(r) }
	if !strings.ContainsFunc(text, bare) {
		return text
	}
	var safe strings.Builder
	for _, r := range text {
		if bare(r) {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

// Table prints rows in aligned columns, below a header unless that is nil.
func Table(out io.Writer, header []string, rows [][]any) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if header != nil {
		fmt.Fprintln(table, strings.Join(header, "\t"))
	}
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			if at, isTime := cell.(time.Time); isTime {
				cell = at.Local().Format(time.DateTime)
			}
			cells[i] = Safe(fmt.Sprint(cell))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

// TimelineHeader names the columns of TimelineRows.
var TimelineHeader = []string{"EVENT", "TIME", "AGENT", "RUN", "WHAT"}

// TimelineRows gives one row for each event.
func TimelineRows(events []conductor.Event) [][]any {
	rows := make([][]any, len(events))
	for i, event := range events {
		what := event.Summary
		if event.Metadata.Note != "" {
			what += " (" + event.Metadata.Note + ")"
		}
		if event.IsReverted {
			what += " [undone by " + event.RevertedBy + "]"
		}
		if event.IsCompacted {
			what += " [compacted]"
		}
		rows[i] = []any{event.EventID, event.Timestamp, event.AgentID, event.CorrelationID, what}
	}
	return rows
}
