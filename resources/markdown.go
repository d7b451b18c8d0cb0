package resources

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// document builds Markdown that also reads well as plain text. Format strings must be constants, and any text that a
// user wrote must go through code, word or excerpt, so that it cannot become markup. There are no tables, since a "|"
// ends a cell even inside a code span.
type document struct {
	strings.Builder
	inList bool
}

func (d *document) paragraph(format string, args ...any) {
	d.inList = false
	if d.Len() > 0 {
		d.WriteByte('\n')
	}
	fmt.Fprintf(d, format+"\n", args...)
}

func (d *document) item(format string, args ...any) { d.nested(0, format, args...) }

// nested adds a list item that is indented by depth levels.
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
		d.paragraph("Next page: %s", code(at.withCursor(cursor).String()))
	}
}

// code puts any text in a code span on one line. The fence is longer than any run of backticks in the text.
func code(text string) string {
	text = escapeControls(text)
	if text == "" {
		return "(empty)"
	}
	longest, run := 0, 0
	for _, c := range text {
		if c == '`' {
			run++
		} else {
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

// escapeControls replaces the characters that break or reorder a line with their Go escapes.
func escapeControls(text string) string {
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

// word returns a name unchanged if it cannot be read as markup, and otherwise puts it in a code span.
func word(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return code(text)
}

// excerpt puts text in a code span, and cuts it if it is long.
func excerpt(text string) string {
	const maxCharacters = 400
	if short := shorten(text, maxCharacters); short != text {
		return code(short) + " (cut; see the JSON)"
	}
	return code(text)
}

// shorten cuts text to at most limit characters, and marks the cut.
func shorten(text string, limit int) string {
	kept := 0
	for at := range text {
		if kept == limit {
			return text[:at] + "…"
		}
		kept++
	}
	return text
}

func codeList(texts []string) string {
	spans := make([]string, len(texts))
	for i, text := range texts {
		spans[i] = code(text)
	}
	return strings.Join(spans, ", ")
}

func formatTime(at time.Time) string { return at.UTC().Format("2006-01-02 15:04:05Z") }

// count returns a number with its noun, in the singular or the plural.
func count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
