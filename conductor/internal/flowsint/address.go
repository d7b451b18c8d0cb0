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

// addressRule is Flowsint's rule for one field. Where its libraries take rare forms, the rule
// refuses them: a node kept out of sight costs less than a sketch that does not open.
type addressRule struct {
	field, noun string
	// normal gives the form that Flowsint shows, or "" if it refuses the text.
	normal func(string) string
}

func (r addressRule) apply(f fields) (string, error) {
	if normal := r.normal(f.text(r.field)); normal != "" {
		return normal, nil
	}
	return "", fmt.Errorf("in %s, Flowsint does not take %s for a valid %s", r.field, model.Quoted(f.text(r.field)), r.noun)
}

// addresses are the types whose label is one checked field.
var addresses = map[string]addressRule{
	"cidr":         {"network", "network", network},
	"cryptowallet": {"address", "wallet address", trimmed},
	"domain":       {"domain", "domain name", domainName},
	"email":        {"email", "email address", mailAddress},
	"ip":           {"address", "IP address", ipAddress},
	"phone":        {"number", "phone number", phoneNumber},
	"website":      {"url", "web address", webAddress},
}

// doubtedFields have the rules that are stricter than Flowsint's, by type.
var doubtedFields = map[string]string{"email": "email", "gravatar": "src", "website": "url"}

// DoubtedField names the field for which Check may refuse a node that Flowsint reads well, or is "".
func (n Node) DoubtedField() string {
	if _, _, err := n.fit(); err != nil {
		return ""
	}
	return doubtedFields[n.Type]
}

var asnRule = addressRule{"asn_str", "AS number", func(text string) string {
	number, err := strconv.ParseUint(trimmed(strings.TrimPrefix(strings.ToUpper(trimmed(text)), "AS")), 10, 32)
	if err != nil {
		return ""
	}
	return "AS" + strconv.FormatUint(number, 10)
}}

// trimmed drops what Python counts as space, which includes the four separators before it in ASCII.
func trimmed(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r >= 0x1c && r < ' ' })
}

func ipAddress(text string) string {
	if address, err := netip.ParseAddr(text); err != nil || strings.ContainsAny(address.Zone(), "%/") {
		return ""
	}
	return text
}

func network(text string) string {
	if address, err := netip.ParseAddr(text); err == nil {
		text += "/" + strconv.Itoa(address.BitLen())
	}
	if prefix, err := netip.ParsePrefix(text); err == nil && prefix == prefix.Masked() {
		return prefix.String()
	}
	return ""
}

var hostOfDomain = regexp.MustCompile(`^(?:[A-Za-z]+://)?([A-Za-z0-9.-]+\.[A-Za-z]{2,})(?::\d*)?([/?#].*)?$`)

func domainName(text string) string {
	if parts := hostOfDomain.FindStringSubmatch(text); parts != nil && !strings.Contains(parts[2], "://") {
		return strings.ToLower(parts[1])
	}
	return ""
}

// phoneRegions are tried in this order for a number without a country code.
var phoneRegions = []string{"US", "GB", "FR", "DE", "ES", "IT", "CA", "AU", "JP", "CN"}

func phoneNumber(text string) string {
	for _, region := range phoneRegions {
		if number, err := phonenumbers.Parse(text, region); err == nil && phonenumbers.IsValidNumber(number) {
			return phonenumbers.Format(number, phonenumbers.E164)
		}
	}
	return ""
}

var (
	mailbox = regexp.MustCompile(`^` + mailAtom + `(\.` + mailAtom + `)*$`)
	// reservedZones take no mail, as far as Flowsint's validator is concerned.
	reservedZones = []string{"arpa", "invalid", "local", "localhost", "onion", "test"}
	strictNames   = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.VerifyDNSLength(true), idna.Transitional(false))
)

const mailAtom = "[\\pL\\pN!#$%&'*+/=?^_`{|}~-][\\pL\\pM\\pN!#$%&'*+/=?^_`{|}~-]*"

func mailAddress(text string) string {
	const mostLocal, mostWhole = 64, 254
	local, host, _ := strings.Cut(trimmed(text), "@")
	ascii, err := strictNames.ToASCII(host)
	if err != nil || !mailbox.MatchString(local) || len(local) > mostLocal {
		return ""
	}
	host, err = strictNames.ToUnicode(ascii)
	labels := strings.Split(ascii, ".")
	zone := labels[len(labels)-1]
	if err != nil || len(labels) < 2 || zone == "" || !unicode.IsLetter(rune(zone[len(zone)-1])) || slices.Contains(reservedZones, zone) ||
		len(local)+1+max(len(ascii), len(host)) > mostWhole || strings.ContainsFunc(host, outsideNames) {
		return ""
	}
	return norm.NFC.String(local) + "@" + host
}

// outsideNames reports a character that IDNA 2008 may not allow, although browsers do.
func outsideNames(r rune) bool {
	const longVowel, repeatMark = 'ー', '々'
	oldJamo := unicode.Is(unicode.Hangul, r) && (r < '가' || r > '힣')
	symbolMark := unicode.Is(unicode.Inherited, r) && r >= 0x20d0 || unicode.Is(unicode.Common, r) && unicode.IsMark(r)
	return oldJamo || symbolMark ||
		!unicode.In(r, unicode.Ll, unicode.Lo, unicode.Mn, unicode.Mc, unicode.Nd) && !slices.Contains([]rune{'.', '-', longVowel, repeatMark}, r)
}
