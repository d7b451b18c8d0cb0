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
	// plainLetters replaces the letters that Unicode does not decompose into a base letter and an accent.
	plainLetters = strings.NewReplacer(
		"ø", "o", "ł", "l", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "æ", "ae", "œ", "oe", "þ", "th")
	// refang undoes the defanging of addresses in security reports, as in example[.]com.
	refang = strings.NewReplacer("[.]", ".", "(.)", ".", "[@]", "@", "[:]", ":")
	// accents are the marks that people often leave out: Latin, Greek and Cyrillic accents, Hebrew and Arabic vowel
	// points, and variation selectors. The marks of other scripts are part of the spelling, and are kept.
	accents = &unicode.RangeTable{R16: []unicode.Range16{
		{Lo: 0x0300, Hi: 0x036f, Stride: 1}, {Lo: 0x05b0, Hi: 0x05bd, Stride: 1}, {Lo: 0x05c1, Hi: 0x05c2, Stride: 1},
		{Lo: 0x064b, Hi: 0x065f, Stride: 1}, {Lo: 0xfe00, Hi: 0xfe0f, Stride: 1},
	}}
	// unspaced are the scripts in which words are not reliably separated by spaces.
	unspaced = []*unicode.RangeTable{
		unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul,
		unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar,
	}
)

// fold normalises text, so that texts which differ only in case, accents, character width or defanging become equal.
func fold(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		text = cases.Fold().String(norm.NFKD.String(strings.ToValidUTF8(text, " ")))
		text = plainLetters.Replace(norm.NFC.String(strings.Map(dropAccent, text)))
	}
	text = strings.ToLower(text)
	if strings.ContainsAny(text, "[(") {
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

// joiners are the characters between the words of a compound, such as a domain, an address or CVE-2021-44228.
const joiners = ".@:-_"

func isJoiner(r rune) bool { return strings.ContainsRune(joiners, r) }

// isUnspaced reports whether r is written without spaces between words. Besides the unspaced scripts, that covers the
// kana length mark, which belongs to no script, and symbols such as emoji.
func isUnspaced(r rune) bool {
	return r >= 0x0e00 && (unicode.In(r, unspaced...) || r == 'ー' || unicode.Is(unicode.So, r) && r != utf8.RuneError)
}

func isLetter(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) || unicode.IsMark(r) }

// token is a word, a compound of words, or a run of text in a script without spaces.
type token struct {
	text     string
	unspaced bool
}

// tokens calls visit for each token of folded text. A punycode domain is also visited in its decoded form.
func tokens(text string, visit func(token)) {
	spaced := func(r rune) bool { return !isUnspaced(r) && (isLetter(r) || isJoiner(r)) }
	for text != "" {
		first, size := utf8.DecodeRuneInString(text)
		switch {
		case isUnspaced(first):
			size = prefixLen(text, isUnspaced)
			visit(token{text[:size], true})
		case isLetter(first):
			size = prefixLen(text, spaced)
			word := strings.TrimRight(text[:size], joiners)
			visit(token{text: word})
			if readable := decodePunycode(word); readable != "" {
				tokens(readable, visit)
			}
		}
		text = text[size:]
	}
}

// prefixLen returns the length in bytes of the longest prefix of text whose runes all satisfy within.
func prefixLen(text string, within func(rune) bool) int {
	return len(text) - len(strings.TrimLeftFunc(text, within))
}

const maxDomainBytes = 320

// decodePunycode returns the folded Unicode form of a punycode domain, or of an address that ends in one. Natural keys
// store international domains as punycode. For any other text it returns "".
func decodePunycode(word string) string {
	if len(word) > maxDomainBytes || !strings.Contains(word, "xn--") {
		return ""
	}
	host := strings.LastIndexAny(word, "@:") + 1
	decoded, err := idna.Punycode.ToUnicode(word[host:])
	if err != nil {
		return ""
	}
	decoded = fold(word[:host] + decoded)
	if strings.Contains(decoded, "xn--") {
		return ""
	}
	return decoded
}

func (t token) words() []string { return strings.FieldsFunc(t.text, isJoiner) }

// compounds returns nil for a single word. Otherwise it returns the token itself, and each host in it together with
// that host's parent domains or, for an IPv4 address, its network prefixes.
func (t token) compounds() []string {
	if !strings.ContainsAny(t.text, joiners) {
		return nil
	}
	found := []string{canonicalAddress(t.text)}
	if len(t.text) > maxDomainBytes {
		return found
	}
	for host := range strings.FieldsFuncSeq(t.text, func(r rune) bool { return r == '@' || r == ':' }) {
		numeric := strings.Trim(host, "0123456789.") == ""
		for strings.Contains(host, ".") {
			found = append(found, host)
			if numeric {
				host = host[:strings.LastIndexByte(host, '.')]
			} else {
				_, host, _ = strings.Cut(host, ".")
			}
		}
	}
	return found
}

// canonicalAddress returns the canonical form of an IPv6 address, and any other text unchanged.
func canonicalAddress(text string) string {
	if strings.Contains(text, ":") {
		if address, err := netip.ParseAddr(text); err == nil {
			return address.String()
		}
	}
	return text
}

// stem returns the same string for an English noun and its regular plural. The result need not be a real word.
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

// ngrams returns every run of n consecutive characters in text, or nil if text is shorter than that.
func ngrams(text string, n int) []string {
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
