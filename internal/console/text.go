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

var templateFuncs = template.FuncMap{
	"number": number, "count": count, "key": key, "tint": tint, "shorten": shorten, "sentence": sentence, "exactValue": exactValue,
	"span": span, "tone": tone, "inWords": inWords, "pretty": pretty, "indents": indents, "exactText": exactText,
	"join": strings.Join,
	"utc":  func(at time.Time) string { return at.UTC().Format(time.DateTime) + " UTC" },
	"iso":  func(at time.Time) string { return at.UTC().Format(time.RFC3339) },
}

// spellOutControls makes visible the characters that would reorder or hide text. It is applied to
// whole pages, so that no template can forget it. Links are percent-encoded by then, and stay exact.
func spellOutControls(page string) string {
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

// exactValue is the value attribute of a field that must be sent back as it came.
func exactValue(text string) template.HTMLAttr {
	return template.HTMLAttr(`value="` + asReferences(text) + `"`)
}

// exactText is the same for a text area, which drops its first line break.
func exactText(text string) template.HTML { return template.HTML("\n" + asReferences(text)) }

// asReferences carries text past spellOutControls.
func asReferences(text string) string {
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

func number(n any) string { return message.NewPrinter(language.English).Sprint(n) }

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

// key is an element id for any text. Live updates match elements by it.
func key(text string) string { return fmt.Sprintf("k%x", hash(text)) }

// tint is the class that gives a name the same colour everywhere.
func tint(name string) string {
	const tints, prime = 8, 601 // this prime keeps the commonest types apart
	return fmt.Sprint("tint-", hash(name)%prime%tints)
}

func shorten(most int, text string) string {
	if utf8.RuneCountInString(text) <= most {
		return text
	}
	return fmt.Sprintf("%.*s…", most-1, text)
}

// sentence ends one of the engine's messages with a full stop. It keeps the case, since a message
// may start with a field's name.
func sentence(text string) string { return strings.TrimSuffix(text, ".") + "." }
