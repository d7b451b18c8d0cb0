package flowsint

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

const maxURLBytes = 2083

var (
	// urlParts captures the scheme, user, host, port, path, query and fragment.
	urlParts = regexp.MustCompile(`^((?i)https?)://([\w.~:%-]+@)?(\[[0-9A-Fa-f:.]+\]|[^/\\?#:@]+)(?::(\d*))?` +
		`([/\\][^?#]*)?(\?[^#]*)?(#.*)?$`)
	urlHost = regexp.MustCompile(`^[a-z0-9_*.-]+$`)
	// numericEnd matches a host whose last label is a number. A browser reads such a host as an IPv4 address.
	numericEnd  = regexp.MustCompile(`(^|\.)(\d+|0x[0-9a-f]*)\.?$`)
	browserIDNA = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.StrictDomainName(false),
		idna.CheckHyphens(false), idna.Transitional(false))
	defaultPorts = map[string]uint64{"http": 80, "https": 443}
)

// normaliseURL returns a URL in the form that a browser, and Flowsint, would show, or "" if it is invalid.
func normaliseURL(text string) string {
	parts := urlParts.FindStringSubmatch(strings.Trim(text, " "))
	if parts == nil {
		return ""
	}
	scheme, host := strings.ToLower(parts[1]), normaliseHost(parts[3])
	if host == "" {
		return ""
	}
	if parts[4] != "" {
		port, err := strconv.ParseUint(parts[4], 10, 16)
		if err != nil {
			return ""
		}
		if port != defaultPorts[scheme] {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	address := scheme + "://" + parts[2] + host + percentEncode(resolveDotSegments(parts[5]), "\"<>`{}") +
		percentEncode(parts[6], `"<>'`) + percentEncode(parts[7], "\"<>`")
	if max(len(address), len(text)) > maxURLBytes {
		return ""
	}
	return address
}

func normaliseHost(host string) string {
	if inner, bracketed := strings.CutPrefix(host, "["); bracketed {
		address, err := netip.ParseAddr(strings.TrimSuffix(inner, "]"))
		if err == nil && address.Is6() && strings.HasSuffix(inner, "]") {
			return "[" + address.String() + "]"
		}
		return ""
	}
	host, err := browserIDNA.ToASCII(host)
	if err != nil || !urlHost.MatchString(host) || numericEnd.MatchString(host) && normaliseIP(host) == "" {
		return ""
	}
	return host
}

// resolveDotSegments resolves the segments . and .. of a path.
func resolveDotSegments(path string) string {
	var kept []string
	segments := strings.Split(strings.ReplaceAll(path, `\`, "/"), "/")[1:]
	for i, segment := range segments {
		switch strings.ReplaceAll(strings.ToLower(segment), "%2e", ".") {
		case "..":
			kept = kept[:max(len(kept)-1, 0)]
		case ".":
		default:
			kept = append(kept, segment)
			continue
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

// percentEncode escapes spaces, control characters, bytes outside ASCII, and the characters in also.
func percentEncode(text, also string) string {
	var out strings.Builder
	for _, b := range []byte(text) {
		if b <= ' ' || b > '~' || strings.IndexByte(also, b) >= 0 {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}
