package flowsint

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

const mostURLBytes = 2083

var (
	urlParts = regexp.MustCompile(`^((?i)https?)://([\w.~:%-]+@)?(\[[0-9A-Fa-f:.]+\]|[^/\\?#:@]+)(?::(\d*))?([/\\][^?#]*)?(\?[^#]*)?(#.*)?$`)
	urlHost  = regexp.MustCompile(`^[a-z0-9_*.-]+$`)
	// numericEnd makes a browser read the whole host as an IPv4 address.
	numericEnd   = regexp.MustCompile(`(^|\.)(\d+|0x[0-9a-f]*)\.?$`)
	browserNames = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.StrictDomainName(false), idna.CheckHyphens(false), idna.Transitional(false))
	defaultPorts = map[string]uint64{"http": 80, "https": 443}
)

// webAddress writes a URL as a browser would, which is what Flowsint shows.
func webAddress(text string) string {
	parts := urlParts.FindStringSubmatch(strings.Trim(text, " "))
	if parts == nil {
		return ""
	}
	scheme, host := strings.ToLower(parts[1]), webHost(parts[3])
	if host == "" {
		return ""
	}
	if parts[4] != "" {
		port, err := strconv.ParseUint(parts[4], 10, 16)
		if err != nil {
			return ""
		} else if port != defaultPorts[scheme] {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	address := scheme + "://" + parts[2] + host + escaped(withoutDots(parts[5]), "\"<>`{}") + escaped(parts[6], `"<>'`) + escaped(parts[7], "\"<>`")
	if max(len(address), len(text)) > mostURLBytes {
		return ""
	}
	return address
}

func webHost(host string) string {
	if inner, bracketed := strings.CutPrefix(host, "["); bracketed {
		if address, err := netip.ParseAddr(strings.TrimSuffix(inner, "]")); err == nil && address.Is6() && strings.HasSuffix(inner, "]") {
			return "[" + address.String() + "]"
		}
		return ""
	}
	host, err := browserNames.ToASCII(host)
	if err != nil || !urlHost.MatchString(host) || numericEnd.MatchString(host) && ipAddress(host) == "" {
		return ""
	}
	return host
}

// withoutDots resolves the segments . and .. of a path.
func withoutDots(path string) string {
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

func escaped(text, also string) string {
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
