package graphio

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/publicsuffix"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

var (
	comment = regexp.MustCompile(`^\s*["']?(#|//|;)|\s(#|//|;)`)
	// bullet matches the marker of an item in a list that was pasted from a report.
	bullet = regexp.MustCompile(`^([-*•]|\d{1,4}[.)])\s+`)

	// Reports "defang" addresses so that nobody follows them, as in hxxp://example[.]com. These patterns undo that.
	defanged       = regexp.MustCompile(`(?i)\s?[\[({](\.|dot|@|at|:|://|/)[\])}]\s?|\\\.`)
	defangedScheme = regexp.MustCompile(`(?i)^h(xx|\*\*|\[tt\]|\[xx\])p`)
	refanged       = strings.NewReplacer("dot", ".", "at", "@")

	hashNames = map[int]string{32: "hash_md5", 40: "hash_sha1", 64: "hash_sha256", 128: "hash_sha512"}
	hash      = regexp.MustCompile(`^[0-9a-fA-F]+$`)
	// localNumber matches a phone number without a country code, or any other long number.
	localNumber = regexp.MustCompile(`^\(?\d[\d ().-]{5,}\d$`)

	// indicatorPatterns are tried in order to choose a type. The type's own rules then validate the value.
	indicatorPatterns = []struct {
		entityType string
		pattern    *regexp.Regexp
	}{
		{"Website", regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)},
		{"Username", regexp.MustCompile(`^@[^@\s]+$`)},
		{"Email", regexp.MustCompile(`^[^@\s]+@[^@\s]+$`)},
		{"CIDR", regexp.MustCompile(`^[0-9a-fA-F]*[.:][0-9a-fA-F.:]+/\d+$`)},
		{"Ip", regexp.MustCompile(`^\d+(\.\d+){3}$|^[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F.:]*$`)},
		{"ASN", regexp.MustCompile(`^(?i)AS ?\d+$`)},
		{"Phone", regexp.MustCompile(`^\+[\d\pZ().-]+$`)},
		{"CryptoWallet", regexp.MustCompile(
			`^(0[xX][0-9a-fA-F]{40}|(?i:bc1[02-9ac-hj-np-z]{11,71})|[13][1-9A-HJ-NP-Za-km-z]{25,34})$`)},
		{"Domain", regexp.MustCompile(`^[^\s/:,;]+\.[^\s/:,;]*\pL[^\s/:,;]*$`)},
	}

	// privateTLDs are top-level domains that are in use, but not in the public suffix list.
	privateTLDs = []string{
		"example", "test", "invalid", "localhost", "local", "internal", "lan", "corp", "home", "i2p", "bit",
	}
)

// readIndicators reads a list of indicators, such as domains, addresses and hashes, one on each line.
func readIndicators(in *input) error {
	for number := 1; ; number++ {
		line, err := in.ReadSlice('\n')
		text, isLong := string(line), errors.Is(err, bufio.ErrBufferFull)
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = in.ReadSlice('\n')
		}
		atEOF := errors.Is(err, io.EOF)
		if err != nil && !atEOF {
			return err
		}
		if err := in.addIndicator(number, text, isLong); err != nil || atEOF {
			return err
		}
	}
}

func (in *input) addIndicator(number int, line string, isLong bool) error {
	if isLong {
		return in.skip(number, "", "it is too long to be an indicator")
	}
	value := bareValue(line)
	if value == "" {
		return nil
	}
	node, err := parseIndicator(value)
	if err != nil {
		return in.skip(number, "", fmt.Sprintf("%.80q %v", value, err))
	}
	return in.addNode(number, node)
}

func isIndicator(line string) bool {
	_, err := parseIndicator(bareValue(line))
	return err == nil
}

// bareValue removes a line's comment, and the bullets, quotes and separators that lists and spreadsheets put
// around a value.
func bareValue(line string) string {
	if at := comment.FindStringIndex(line); at != nil {
		line = line[:at[0]]
	}
	return strings.TrimFunc(bullet.ReplaceAllString(strings.TrimSpace(line), ""), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune("\"'`“”‘’<>,;", r)
	})
}

func refang(value string) string {
	value = defanged.ReplaceAllStringFunc(value, func(mark string) string {
		return refanged.Replace(strings.ToLower(strings.Trim(mark, " \t[](){}\\")))
	})
	return defangedScheme.ReplaceAllString(value, "http")
}

// parseIndicator turns an indicator into a node. An error completes a sentence that starts with the value.
func parseIndicator(value string) (conductor.ImportRecord, error) {
	value = refang(value)
	if name := hashNames[len(value)]; name != "" && hash.MatchString(value) {
		value = strings.ToLower(value)
		properties := rawOf(objectOf("filename", value, name, value))
		return conductor.ImportRecord{ID: "file:" + value, EntityType: "File", Properties: properties}, nil
	}
	for _, candidate := range indicatorPatterns {
		if candidate.pattern.MatchString(value) {
			return keyedNode(candidate.entityType, value)
		}
	}
	if localNumber.MatchString(value) {
		return conductor.ImportRecord{}, errors.New(
			"is ambiguous: if it is a phone number, start it with + and the country code")
	}
	return conductor.ImportRecord{}, errors.New("is no domain, IP address, network, URL with its scheme, " +
		"email address, phone number, ASN, hash, wallet or @username")
}

func keyedNode(name, value string) (conductor.ImportRecord, error) {
	entityType, _ := builtinTypes.Lookup(name)
	_, key, err := entityType.Identify([]byte(jsonx.Quote(value)))
	if err != nil {
		return conductor.ImportRecord{}, fmt.Errorf("is no valid %s: %w", name, err)
	}
	if name == "Domain" && !hasKnownTLD(jsonx.Unquote(string(key))) {
		return conductor.ImportRecord{}, errors.New(
			"is ambiguous: it ends in no known top-level domain, so it may be a file name")
	}
	properties := fmt.Appendf(nil, "{%q:%s}", entityType.Key(), key)
	return conductor.ImportRecord{EntityType: name, Properties: properties}, nil
}

func hasKnownTLD(domain string) bool {
	tld := domain[strings.LastIndexByte(domain, '.')+1:]
	_, listed := publicsuffix.PublicSuffix("name." + tld)
	// Any two letters count as a country code, because for some countries the list has only second-level domains.
	return listed || len(tld) == 2 || slices.Contains(privateTLDs, tld)
}
