// Package termtext prints users' text on a terminal safely. It escapes control characters, which a terminal
// would otherwise interpret.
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

// Safe replaces control characters, and the characters that change the direction of text, with Go escapes.
func Safe(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if isUnsafe(r) {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

func isUnsafe(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// SafeJSON is Safe for JSON text. It escapes the unsafe characters that JSON allows unescaped in a string,
// which leaves the value the same.
func SafeJSON(text string) string {
	needsEscape := func(r rune) bool { return r > '~' && isUnsafe(r) }
	if !strings.ContainsFunc(text, needsEscape) {
		return text
	}
	var safe strings.Builder
	for _, r := range text {
		if needsEscape(r) {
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

// TimelineRows returns one row of a Table for each event.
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
