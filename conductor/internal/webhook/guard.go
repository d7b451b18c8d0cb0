package webhook

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// errForbidden is the error for an address that the guard does not permit. A delivery that gets it is not retried.
var errForbidden = errors.New("the address is not public, and --webhook-allow does not list it")

// specialRanges can lead into a private network, although netip does not class them as loopback, private,
// link-local, multicast or unspecified.
var specialRanges = mustParsePrefixes("0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4",
	"::/96", "64:ff9b:1::/48", "2001::/32", "2002::/16", "fec0::/10")

// nat64 is the range of IPv6 addresses that are translated to the IPv4 address in their last four bytes.
var nat64 = netip.MustParsePrefix("64:ff9b::/96")

func mustParsePrefixes(texts ...string) (parsed []netip.Prefix) {
	for _, text := range texts {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

// guard prevents server-side request forgery. Agents choose webhook URLs, so it lets the sender connect only to
// public addresses and to those on the allow-list.
type guard struct {
	// names and ranges are the allow-list.
	names  []string
	ranges []netip.Prefix

	// Tests replace resolve and dial.
	resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

func newGuard(allowed []string) (*guard, error) {
	g := &guard{resolve: net.DefaultResolver.LookupNetIP, dial: (&net.Dialer{Timeout: dialTimeout}).DialContext}
	for _, entry := range allowed {
		if address, err := netip.ParseAddr(entry); err == nil {
			g.ranges = append(g.ranges, netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()))
		} else if prefix, err := netip.ParsePrefix(entry); err == nil {
			g.ranges = append(g.ranges, prefix)
		} else if strings.ContainsAny(entry, "/:* ") {
			return nil, fmt.Errorf("%q is not a host name, an address or a range such as 10.0.0.0/8", entry)
		} else {
			g.names = append(g.names, normalizeHost(entry))
		}
	}
	return g, nil
}

func normalizeHost(host string) string { return strings.ToLower(strings.TrimSuffix(host, ".")) }

// permits reports whether the sender may connect to an address that host resolved to.
func (g *guard) permits(host string, address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	if nat64.Contains(address) {
		address = netip.AddrFrom4([4]byte(address.AsSlice()[12:]))
	}
	contains := func(prefix netip.Prefix) bool { return prefix.Contains(address) }
	if slices.Contains(g.names, normalizeHost(host)) || slices.ContainsFunc(g.ranges, contains) {
		return true
	}
	return address.IsGlobalUnicast() && !address.IsPrivate() && !slices.ContainsFunc(specialRanges, contains)
}

// dialContext resolves the host once and dials the permitted addresses in turn. Dialling the address that was
// checked, and not the name, defeats DNS rebinding.
func (g *guard) dialContext(ctx context.Context, network, hostPort string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	addresses, err := g.resolve(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	lastErr := errForbidden
	for _, address := range addresses {
		if !g.permits(host, address) {
			continue
		}
		conn, err := g.dial(ctx, network, net.JoinHostPort(address.Unmap().String(), port))
		if err == nil {
			return conn, nil
		}
		lastErr = err
	}
	return nil, lastErr
}

const maxURLBytes = 2048

// checkURL refuses a URL that is malformed or contains a forbidden IP address. A host name is not checked until it
// is dialled.
func (g *guard) checkURL(text string) error {
	parsed, err := url.Parse(text)
	isWebURL := err == nil && parsed.Hostname() != "" && (parsed.Scheme == "http" || parsed.Scheme == "https")
	if !isWebURL || len(text) > maxURLBytes {
		return fmt.Errorf("it must be an http or https URL of at most %d bytes", maxURLBytes)
	}
	if address, err := netip.ParseAddr(parsed.Hostname()); err == nil && !g.permits(parsed.Hostname(), address) {
		return errForbidden
	}
	return nil
}

// Redact returns only the scheme and host of a URL, because the rest often contains the receiver's secret.
func Redact(text string) string {
	parsed, err := url.Parse(text)
	if err != nil {
		return "…"
	}
	return parsed.Scheme + "://" + parsed.Host + "/…"
}
