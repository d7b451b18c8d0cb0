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
	// bullet is the mark of a list that was pasted from a report.
	bullet = regexp.MustCompile(`^([-*•]|\d{1,4}[.)])\s+`)

	defanged       = regexp.MustCompile(`(?i)\s?[\[({](\.|dot|@|at|:|://|/)[\])}]\s?|\\\.`)
	defangedScheme = regexp.MustCompile(`(?i)^h(xx|\*\*|\[tt\]|\[xx\])p`)
	refanged       = strings.NewReplacer("dot", ".", "at", "@")

	hashNames = map[int]string{32: "hash_md5", 40: "hash_sha1", 64: "hash_sha256", 128: "hash_sha512"}
	hash      = regexp.MustCompile(`^[0-9a-fA-F]+$`)
	// localNumber is a phone number, or any other number, without a country code.
	localNumber = regexp.MustCompile(`^\(?\d[\d ().-]{5,}\d$`)

	// shapes are tried in order. The type's own rules then check the value.
	shapes = []struct {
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
		{"CryptoWallet", regexp.MustCompile(`^(0[xX][0-9a-fA-F]{40}|(?i:bc1[02-9ac-hj-np-z]{11,71})|[13][1-9A-HJ-NP-Za-km-z]{25,34})$`)},
		{"Domain", regexp.MustCompile(`^[^\s/:,;]+\.[^\s/:,;]*\pL[^\s/:,;]*$`)},
	}

	// privateEndings are in use as top-level domains without being in the public suffix list.
	privateEndings = []string{"example", "test", "invalid", "localhost", "local", "internal", "lan", "corp", "home", "i2p", "bit"}
)

// readIndicators reads one value a line.
func readIndicators(in *input) error {
	for number := 1; ; number++ {
		line, err := in.ReadSlice('\n')
		text, isLong := string(line), errors.Is(err, bufio.ErrBufferFull)
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = in.ReadSlice('\n')
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if failure := in.addIndicator(number, text, isLong); failure != nil || err != nil {
			return failure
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
	node, err := identify(value)
	if err != nil {
		return in.skip(number, "", fmt.Sprintf("%.80q %v", value, err))
	}
	return in.addNode(number, node)
}

func isIndicator(line string) bool {
	_, err := identify(bareValue(line))
	return err == nil
}

// bareValue strips a line of its comment, and of what lists and spreadsheets put around a value.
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

// identify makes a node of an indicator. Its error completes a sentence that starts with the value.
func identify(value string) (conductor.ImportRecord, error) {
	value = refang(value)
	if name := hashNames[len(value)]; name != "" && hash.MatchString(value) {
		value = strings.ToLower(value)
		return conductor.ImportRecord{ID: "file:" + value, EntityType: "File", Properties: rawOf(objectOf("filename", value, name, value))}, nil
	}
	for _, shape := range shapes {
		if shape.pattern.MatchString(value) {
			return keyedNode(shape.entityType, value)
		}
	}
	if localNumber.MatchString(value) {
		return conductor.ImportRecord{}, errors.New("is ambiguous: if it is a phone number, start it with + and the country code")
	}
	return conductor.ImportRecord{}, errors.New("is no domain, IP address, network, URL with its scheme, email address, phone number, ASN, hash, wallet or @username")
}

func keyedNode(name, value string) (conductor.ImportRecord, error) {
	entityType, _ := builtinTypes.Lookup(name)
	_, key, err := entityType.Identify([]byte(jsonx.Quote(value)))
	if err != nil {
		return conductor.ImportRecord{}, fmt.Errorf("is no valid %s: %w", name, err)
	}
	if name == "Domain" && !hasKnownEnding(jsonx.Unquote(string(key))) {
		return conductor.ImportRecord{}, errors.New("is ambiguous: it ends in no known top-level domain, so it may be a file name")
	}
	return conductor.ImportRecord{EntityType: name, Properties: fmt.Appendf(nil, "{%q:%s}", entityType.Key(), key)}, nil
}

func hasKnownEnding(domain string) bool {
	ending := domain[strings.LastIndexByte(domain, '.')+1:]
	_, listed := publicsuffix.PublicSuffix("name." + ending)
	// Two letters are a country's, even where the list has only the levels below.
	return listed || len(ending) == 2 || slices.Contains(privateEndings, ending)
}
