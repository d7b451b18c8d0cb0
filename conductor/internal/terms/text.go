package terms

import (
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

var (
	// plainLetters covers the letters that Unicode does not split into a base and an accent.
	plainLetters = strings.NewReplacer("ø", "o", "ł", "l", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "æ", "ae", "œ", "oe", "þ", "th")
	refang       = strings.NewReplacer("[.]", ".", "(.)", ".", "[@]", "@", "[:]", ":")
	// accents are the marks that people leave out: Latin, Greek and Cyrillic accents, Hebrew and Arabic
	// vowel points, and variation selectors. Other scripts' marks are part of the spelling.
	accents = &unicode.RangeTable{R16: []unicode.Range16{
		{Lo: 0x0300, Hi: 0x036f, Stride: 1}, {Lo: 0x05b0, Hi: 0x05bd, Stride: 1}, {Lo: 0x05c1, Hi: 0x05c2, Stride: 1},
		{Lo: 0x064b, Hi: 0x065f, Stride: 1}, {Lo: 0xfe00, Hi: 0xfe0f, Stride: 1},
	}}
	// unspaced are the scripts in which spaces do not mark words off.
	unspaced = []*unicode.RangeTable{unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar}
)

// fold gives one spelling to texts that differ in case, accents, width or defanging.
func fold(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		text = cases.Fold().String(norm.NFKD.String(strings.ToValidUTF8(text, " ")))
		text = plainLetters.Replace(norm.NFC.String(strings.Map(dropAccent, text)))
	}
	if text = strings.ToLower(text); strings.ContainsAny(text, "[(") {
		text = refang.Replace(text)
	}
	return strings.TrimSpace(text)
}

func dropAccent(r rune) rune {
	if unicode.In(r, accents, unicode.Cf) {
		return -1
	}
	return r
}

// joiners hold the words of a compound together: a domain, an address, CVE-2021-44228.
const joiners = ".@:-_"

func isJoiner(r rune) bool { return strings.ContainsRune(joiners, r) }

// isUnspaced counts in the kana length mark, which belongs to no script, and symbols such as emoji.
func isUnspaced(r rune) bool {
	return r >= 0x0e00 && (unicode.In(r, unspaced...) || r == 'ー' || unicode.Is(unicode.So, r) && r != utf8.RuneError)
}

func isLetter(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) || unicode.IsMark(r) }

// A token is a word, a compound of words, or a run of unspaced text.
type token struct {
	text     string
	unspaced bool
}

// tokens splits folded text.
func tokens(text string, visit func(token)) {
	spaced := func(r rune) bool { return !isUnspaced(r) && (isLetter(r) || isJoiner(r)) }
	for text != "" {
		first, size := utf8.DecodeRuneInString(text)
		switch {
		case isUnspaced(first):
			size = span(text, isUnspaced)
			visit(token{text[:size], true})
		case isLetter(first):
			size = span(text, spaced)
			word := strings.TrimRight(text[:size], joiners)
			visit(token{text: word})
			if readable := readableDomain(word); readable != "" {
				tokens(readable, visit)
			}
		}
		text = text[size:]
	}
}

func span(text string, within func(rune) bool) int {
	return len(text) - len(strings.TrimLeftFunc(text, within))
}

const longestDomain = 320

// readableDomain decodes punycode, in which keys keep international domains. It gives "" for other text.
func readableDomain(word string) string {
	if len(word) > longestDomain || !strings.Contains(word, "xn--") {
		return ""
	}
	host := strings.LastIndexAny(word, "@:") + 1
	decoded, err := idna.Punycode.ToUnicode(word[host:])
	if decoded = fold(word[:host] + decoded); err != nil || strings.Contains(decoded, "xn--") {
		return ""
	}
	return decoded
}

func (t token) words() []string { return strings.FieldsFunc(t.text, isJoiner) }

// compounds returns the token if it has several words, and the hosts in it with their parent domains
// or, for IPv4, their networks.
func (t token) compounds() []string {
	if !strings.ContainsAny(t.text, joiners) {
		return nil
	}
	found := []string{canonicalAddress(t.text)}
	if len(t.text) > longestDomain {
		return found
	}
	for host := range strings.FieldsFuncSeq(t.text, func(r rune) bool { return r == '@' || r == ':' }) {
		numeric := strings.Trim(host, "0123456789.") == ""
		for strings.Contains(host, ".") {
			if found = append(found, host); numeric {
				host = host[:strings.LastIndexByte(host, '.')]
			} else {
				_, host, _ = strings.Cut(host, ".")
			}
		}
	}
	return found
}

// canonicalAddress gives one spelling to an IPv6 address.
func canonicalAddress(text string) string {
	if strings.Contains(text, ":") {
		if address, err := netip.ParseAddr(text); err == nil {
			return address.String()
		}
	}
	return text
}

// stem is the same for an English noun and its regular plural. It need not be a word.
func stem(word string) string {
	if len(word) > 3 && !strings.HasSuffix(word, "ss") && !strings.HasSuffix(word, "us") {
		word = strings.TrimSuffix(word, "s")
	}
	if len(word) <= 3 || !strings.HasSuffix(word, "e") {
		return word
	}
	if base, found := strings.CutSuffix(word, "ie"); found {
		return base + "y"
	}
	for _, ending := range []string{"se", "xe", "ze", "che", "she"} {
		if strings.HasSuffix(word, ending) {
			return word[:len(word)-1]
		}
	}
	return word
}

// grams returns each run of n characters.
func grams(text string, n int) []string {
	starts := make([]int, 0, len(text)+1)
	for at := range text {
		starts = append(starts, at)
	}
	starts = append(starts, len(text))
	var found []string
	for i := 0; i+n < len(starts); i++ {
		found = append(found, text[starts[i]:starts[i+n]])
	}
	return found
}
