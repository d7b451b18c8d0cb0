package flowsint

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/nyaruka/phonenumbers"
	"golang.org/x/net/idna"
	"golang.org/x/text/unicode/norm"

	"graphconductor/conductor/internal/model"
)

// addressRule is Flowsint's validation of one field. Where Flowsint's libraries accept rare forms, the rule
// rejects them, because withholding one node does less harm than a sketch that fails to open.
type addressRule struct {
	field, noun string
	// normalise returns the form that Flowsint shows, or "" if the text is invalid.
	normalise func(string) string
}

func (r addressRule) apply(f fields) (string, error) {
	if normal := r.normalise(f.text(r.field)); normal != "" {
		return normal, nil
	}
	return "", fmt.Errorf("in %s, Flowsint does not take %s for a valid %s",
		r.field, model.Quoted(f.text(r.field)), r.noun)
}

// addressRules covers the types whose label is a single validated field.
var addressRules = map[string]addressRule{
	"cidr":         {"network", "network", normaliseNetwork},
	"cryptowallet": {"address", "wallet address", trimSpace},
	"domain":       {"domain", "domain name", normaliseDomain},
	"email":        {"email", "email address", normaliseEmail},
	"ip":           {"address", "IP address", normaliseIP},
	"phone":        {"number", "phone number", normalisePhone},
	"website":      {"url", "web address", normaliseURL},
}

// strictlyCheckedFields gives, by type, the field whose rule is stricter than Flowsint's own.
var strictlyCheckedFields = map[string]string{"email": "email", "gravatar": "src", "website": "url"}

// StrictlyCheckedField returns the field on which Check may fail although Flowsint can read the node, or ""
// if there is none.
func (n Node) StrictlyCheckedField() string {
	if _, _, err := n.coerceFields(); err != nil {
		return ""
	}
	return strictlyCheckedFields[n.Type]
}

var asnRule = addressRule{"asn_str", "AS number", func(text string) string {
	number, err := strconv.ParseUint(trimSpace(strings.TrimPrefix(strings.ToUpper(trimSpace(text)), "AS")), 10, 32)
	if err != nil {
		return ""
	}
	return "AS" + strconv.FormatUint(number, 10)
}}

// trimSpace trims what Python counts as white space, which includes the ASCII separators 0x1C to 0x1F.
func trimSpace(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r >= 0x1c && r < ' ' })
}

func normaliseIP(text string) string {
	if address, err := netip.ParseAddr(text); err != nil || strings.ContainsAny(address.Zone(), "%/") {
		return ""
	}
	return text
}

func normaliseNetwork(text string) string {
	if address, err := netip.ParseAddr(text); err == nil {
		text += "/" + strconv.Itoa(address.BitLen())
	}
	if prefix, err := netip.ParsePrefix(text); err == nil && prefix == prefix.Masked() {
		return prefix.String()
	}
	return ""
}

var hostOfDomain = regexp.MustCompile(`^(?:[A-Za-z]+://)?([A-Za-z0-9.-]+\.[A-Za-z]{2,})(?::\d*)?([/?#].*)?$`)

func normaliseDomain(text string) string {
	if parts := hostOfDomain.FindStringSubmatch(text); parts != nil && !strings.Contains(parts[2], "://") {
		return strings.ToLower(parts[1])
	}
	return ""
}

// phoneRegions are tried in this order for a number without a country code.
var phoneRegions = []string{"US", "GB", "FR", "DE", "ES", "IT", "CA", "AU", "JP", "CN"}

func normalisePhone(text string) string {
	for _, region := range phoneRegions {
		if number, err := phonenumbers.Parse(text, region); err == nil && phonenumbers.IsValidNumber(number) {
			return phonenumbers.Format(number, phonenumbers.E164)
		}
	}
	return ""
}

var (
	emailLocalPart = regexp.MustCompile(`^` + emailAtom + `(\.` + emailAtom + `)*$`)
	// reservedTLDs are the top-level domains that Flowsint's email validator rejects.
	reservedTLDs = []string{"arpa", "invalid", "local", "localhost", "onion", "test"}
	strictIDNA   = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.VerifyDNSLength(true), idna.Transitional(false))
)

const emailAtom = "[\\pL\\pN!#$%&'*+/=?^_`{|}~-][\\pL\\pM\\pN!#$%&'*+/=?^_`{|}~-]*"

func normaliseEmail(text string) string {
	const maxLocalBytes, maxAddressBytes = 64, 254
	local, host, _ := strings.Cut(trimSpace(text), "@")
	ascii, err := strictIDNA.ToASCII(host)
	if err != nil || !emailLocalPart.MatchString(local) || len(local) > maxLocalBytes {
		return ""
	}
	host, err = strictIDNA.ToUnicode(ascii)
	labels := strings.Split(ascii, ".")
	tld := labels[len(labels)-1]
	validTLD := tld != "" && unicode.IsLetter(rune(tld[len(tld)-1])) && !slices.Contains(reservedTLDs, tld)
	if err != nil || len(labels) < 2 || !validTLD {
		return ""
	}
	if len(local)+1+max(len(ascii), len(host)) > maxAddressBytes || strings.ContainsFunc(host, outsideIDNA2008) {
		return ""
	}
	return norm.NFC.String(local) + "@" + host
}

// outsideIDNA2008 reports whether IDNA 2008 may forbid a character in a domain name, even if browsers allow it.
func outsideIDNA2008(r rune) bool {
	const longVowel, repeatMark = 'ー', '々'
	oldJamo := unicode.Is(unicode.Hangul, r) && (r < '가' || r > '힣')
	symbolMark := unicode.Is(unicode.Inherited, r) && r >= 0x20d0 || unicode.Is(unicode.Common, r) && unicode.IsMark(r)
	allowed := unicode.In(r, unicode.Ll, unicode.Lo, unicode.Mn, unicode.Mc, unicode.Nd) ||
		slices.Contains([]rune{'.', '-', longVowel, repeatMark}, r)
	return oldJamo || symbolMark || !allowed
}
