package schemas

import (
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

const (
	maxHostBytes  = 253
	maxLabelBytes = 63
	// maxUnicodeHostBytes is more than any valid name takes. It limits the input of Punycode encoding, which takes
	// quadratic time.
	maxUnicodeHostBytes = 4 * (maxHostBytes + 1)
)

// hostProfile leaves the ASCII rules to isHostName, since real names such as _dmarc.example.com
// and r3---sn.example.com break the strict ones.
var hostProfile = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.Transitional(false),
	idna.StrictDomainName(false), idna.CheckHyphens(false))

// asciiHost returns a host name in lower-case ASCII, without a trailing dot.
func asciiHost(text string) (string, bool) {
	if isHostName(text) && !strings.Contains(text, "xn--") {
		return text, true
	}
	if len(text) > maxUnicodeHostBytes {
		return "", false
	}
	host, err := hostProfile.ToASCII(text)
	host = strings.TrimSuffix(host, ".")
	if err != nil || !isHostName(host) {
		return "", false
	}
	// The bidi rule can pass a name as typed and refuse it once mapped.
	again, err := hostProfile.ToASCII(host)
	return host, err == nil && again == host
}

// isHostName reports whether host is a valid name in lower-case ASCII. A last label of only digits is invalid,
// since that suggests a mistyped IP address.
func isHostName(host string) bool {
	last := ""
	for label := range strings.SplitSeq(host, ".") {
		if !isLabel(label) {
			return false
		}
		last = label
	}
	return len(host) <= maxHostBytes && strings.ContainsFunc(last, func(r rune) bool { return !isDigit(r) })
}

func isLabel(label string) bool {
	if label == "" || len(label) > maxLabelBytes || label[0] == '-' || label[len(label)-1] == '-' {
		return false
	}
	for _, r := range label {
		if (r < 'a' || r > 'z') && !isDigit(r) && r != '-' && r != '_' {
			return false
		}
	}
	return true
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

func asciiDomain(text string) (string, bool) {
	host, ok := asciiHost(text)
	return host, ok && strings.Contains(host, ".")
}

func normaliseDomain(text string) (string, *FieldError) {
	name, wildcard := strings.CutPrefix(text, "*.")
	domain, ok := asciiDomain(name)
	if wildcard {
		domain = "*." + domain
	}
	if !ok || len(domain) > maxHostBytes {
		hint := hintFor(text, "Domain",
			"Write it like example.com: two or more labels of at most 63 letters, digits, hyphens or underscores.")
		return "", mustBe(hint, "a domain name", text)
	}
	return domain, nil
}

func normaliseURL(text string) (string, *FieldError) {
	scheme, rest, _ := strings.Cut(text, "://")
	scheme = strings.ToLower(scheme)
	defaultPort, known := defaultPorts[scheme]
	if !known {
		return "", mustBe("Start with the scheme, as in https://example.com/. For a bare name use the type Domain.",
			"an http or https URL", text)
	}
	// The URL is cut by hand, since net/url would re-escape the parts that must stay as they are.
	authority, tail := rest, ""
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		authority, tail = rest[:end], rest[end:]
	}
	user := authority[:strings.LastIndex(authority, "@")+1]
	address, ok := urlAddress(authority[len(user):], defaultPort)
	// Browsers end the host at a backslash, so they would see another site.
	if !ok || strings.ContainsAny(user, `\ `) {
		return "", mustBe("Write it like https://example.com:8443/path.", "a URL with a valid host and port", text)
	}
	if !strings.HasPrefix(tail, "/") {
		tail = "/" + tail
	}
	return scheme + "://" + user + address + tail, nil
}

var defaultPorts = map[string]uint64{"http": 80, "https": 443}

// urlAddress normalises the "host:port" part of a URL, and drops the port if it is the default.
func urlAddress(address string, defaultPort uint64) (string, bool) {
	host, portText := address, ""
	if colon := strings.LastIndex(address, ":"); colon > strings.LastIndex(address, "]") {
		host, portText = address[:colon], address[colon+1:]
	}
	host, ok := urlHost(host)
	if portText == "" {
		return host, ok
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if port != defaultPort {
		host += ":" + strconv.FormatUint(port, 10)
	}
	return host, ok && err == nil
}

func urlHost(host string) (string, bool) {
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		address, err := netip.ParseAddr(host[1 : len(host)-1])
		return "[" + address.String() + "]", err == nil && address.Is6() && address.Zone() == ""
	}
	if address, err := netip.ParseAddr(host); err == nil {
		return host, address.Is4()
	}
	return asciiHost(host)
}

// hintFor returns a hint that names the type whose key the text resembles, or the usual hint if there is none.
func hintFor(text, refusedBy, usual string) string {
	if likely := likelyType(text); likely != "" && likely != refusedBy {
		return "This looks like a key of the type " + likely +
			": use that type, or send only the part that is the " + refusedBy + "."
	}
	return usual
}

func likelyType(text string) string {
	if _, err := netip.ParseAddr(strings.Trim(text, "[].")); err == nil {
		return "Ip"
	}
	if _, err := netip.ParsePrefix(text); err == nil {
		return "CIDR"
	}
	if _, ok := asciiDomain(text); ok {
		return "Domain"
	}
	beforePath, _, hasPath := strings.Cut(text, "/")
	_, startsWithDomain := asciiDomain(beforePath)
	switch {
	case strings.Contains(text, "://"), hasPath && startsWithDomain:
		return "Website"
	case strings.HasPrefix(text, "@"):
		return "Username"
	case strings.Contains(text, "@"):
		return "Email"
	default:
		return ""
	}
}
