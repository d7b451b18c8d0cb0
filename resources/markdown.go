package resources

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// document builds Markdown that also reads well as plain text. Its formats are ours; whatever a
// user wrote goes in through code, word or excerpt. There are no tables, since a "|" ends a cell
// even inside a code span.
type document struct {
	strings.Builder
	inList bool
}

func (d *document) paragraph(format string, args ...any) {
	if d.inList = false; d.Len() > 0 {
		d.WriteByte('\n')
	}
	fmt.Fprintf(d, format+"\n", args...)
}

func (d *document) item(format string, args ...any) { d.nested(0, format, args...) }

// nested adds an item under the last one of a lesser depth.
func (d *document) nested(depth int, format string, args ...any) {
	if !d.inList {
		d.WriteByte('\n')
	}
	d.inList = true
	fmt.Fprintf(d, strings.Repeat("  ", depth)+"- "+format+"\n", args...)
}

// detail adds a line under the last item.
func (d *document) detail(format string, args ...any) { fmt.Fprintf(d, "  - "+format+"\n", args...) }

func (d *document) nextPage(at address, cursor string) {
	if cursor != "" {
		d.paragraph("Next page: %s", code(at.after(cursor).String()))
	}
}

// code puts any text in a code span on one line, fenced by more backticks than it holds in a row.
func code(text string) string {
	if text = visible(text); text == "" {
		return "(empty)"
	}
	longest, run := 0, 0
	for _, c := range text {
		if run++; c != '`' {
			run = 0
		}
		longest = max(longest, run)
	}
	if strings.Trim(text, "` ") != text {
		text = " " + text + " "
	}
	fence := strings.Repeat("`", longest+1)
	return fence + text + fence
}

// visible spells out, as Go would, the characters that break a line or reorder it.
func visible(text string) string {
	var out strings.Builder
	for _, c := range text {
		if unicode.In(c, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(c), "'"))
		} else {
			out.WriteRune(c)
		}
	}
	return out.String()
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9]+([_-][A-Za-z0-9]+)*$`)

// word leaves a name bare if it cannot be markup.
func word(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return code(text)
}

// excerpt is code for text that may be long.
func excerpt(text string) string {
	const most = 400
	if short := shorten(text, most); short != text {
		return code(short) + " (cut; see the JSON)"
	}
	return code(text)
}

func shorten(text string, characters int) string {
	for at := range text {
		if characters--; characters < 0 {
			return text[:at] + "…"
		}
	}
	return text
}

func codes(texts []string) string {
	spans := make([]string, len(texts))
	for i, text := range texts {
		spans[i] = code(text)
	}
	return strings.Join(spans, ", ")
}

func clock(at time.Time) string { return at.UTC().Format("2006-01-02 15:04:05Z") }

func count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
