package console

import (
	"fmt"
	"hash/fnv"
	"html/template"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"graphconductor/internal/present/termtext"
)

// templateFuncs are the functions that templates can call.
var templateFuncs = template.FuncMap{
	"colourClass":    colourClass,
	"count":          count,
	"elementID":      elementID,
	"exactText":      exactText,
	"exactValue":     exactValue,
	"formatDuration": formatDuration,
	"humanize":       humanize,
	"indentLevel":    indentLevel,
	"iso":            func(at time.Time) string { return at.UTC().Format(time.RFC3339) },
	"join":           strings.Join,
	"number":         number,
	"prettyJSON":     prettyJSON,
	"sentence":       sentence,
	"shorten":        shorten,
	"stateClass":     stateClass,
	"utc":            func(at time.Time) string { return at.UTC().Format(time.DateTime) + " UTC" },
}

// escapeControls replaces the characters that would reorder or hide text with visible escapes. It is applied to
// whole pages, so that no template can forget it. Links are already percent-encoded, so it does not change them.
func escapeControls(page string) string {
	var safe strings.Builder
	safe.Grow(len(page))
	for _, r := range page {
		if r == '\n' || r == '\t' || r >= ' ' && r <= '~' {
			safe.WriteRune(r)
		} else {
			safe.WriteString(termtext.Safe(string(r)))
		}
	}
	return safe.String()
}

// exactValue returns the value attribute for a form field whose text must be posted back unchanged.
func exactValue(text string) template.HTMLAttr {
	return template.HTMLAttr(`value="` + asCharacterReferences(text) + `"`)
}

// exactText is like exactValue, for a text area. It adds a leading line break, because browsers drop the first
// one.
func exactText(text string) template.HTML { return template.HTML("\n" + asCharacterReferences(text)) }

// asCharacterReferences writes everything but letters and digits as HTML character references, which
// escapeControls leaves alone.
func asCharacterReferences(text string) string {
	var escaped strings.Builder
	for _, r := range text {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			escaped.WriteRune(r)
		} else {
			fmt.Fprintf(&escaped, "&#%d;", r)
		}
	}
	return escaped.String()
}

// number formats a number with thousands separators.
func number(n any) string { return message.NewPrinter(language.English).Sprint(n) }

// count formats a number with a noun, such as "1 node" or "2 nodes".
func count(n any, noun string) string {
	if text := number(n); text != "1" {
		return text + " " + noun + "s"
	}
	return "1 " + noun
}

func hash(text string) uint64 {
	sum := fnv.New64a()
	sum.Write([]byte(text))
	return sum.Sum64()
}

// elementID derives a valid HTML id from any text. Live updates match old and new elements by their ids.
func elementID(text string) string { return fmt.Sprintf("k%x", hash(text)) }

// colourClass returns the CSS class that gives a name the same colour on every page.
func colourClass(name string) string {
	const colours, prime = 8, 601 // this prime gives the commonest entity types different colours
	return fmt.Sprint("tint-", hash(name)%prime%colours)
}

// shorten cuts text to at most maxRunes runes, and marks a cut with an ellipsis.
func shorten(maxRunes int, text string) string {
	if utf8.RuneCountInString(text) <= maxRunes {
		return text
	}
	return fmt.Sprintf("%.*s…", maxRunes-1, text)
}

// sentence ends one of the engine's messages with a full stop. It keeps the case, since a message
// may start with a field's name.
func sentence(text string) string { return strings.TrimSuffix(text, ".") + "." }
