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

// errForbidden marks an address that no retry will reach.
var errForbidden = errors.New("the address is not public, and --webhook-allow does not list it")

// special are the ranges beyond loopback, private, link-local, multicast and unspecified that can lead inside a network.
var special = prefixes("0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4",
	"::/96", "64:ff9b:1::/48", "2001::/32", "2002::/16", "fec0::/10")

// nat64 addresses end in the IPv4 address that they lead to.
var nat64 = netip.MustParsePrefix("64:ff9b::/96")

func prefixes(texts ...string) (parsed []netip.Prefix) {
	for _, text := range texts {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

// guard keeps a caller's URL from reaching what only the server can.
type guard struct {
	names  []string
	ranges []netip.Prefix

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
			g.names = append(g.names, foldName(entry))
		}
	}
	return g, nil
}

func foldName(host string) string { return strings.ToLower(strings.TrimSuffix(host, ".")) }

func (g *guard) permits(host string, address netip.Addr) bool {
	if address = address.Unmap().WithZone(""); nat64.Contains(address) {
		address = netip.AddrFrom4([4]byte(address.AsSlice()[12:]))
	}
	holds := func(prefix netip.Prefix) bool { return prefix.Contains(address) }
	return slices.Contains(g.names, foldName(host)) || slices.ContainsFunc(g.ranges, holds) ||
		address.IsGlobalUnicast() && !address.IsPrivate() && !slices.ContainsFunc(special, holds)
}

// dialContext dials the very address that it checked, so a name that changes its answer gains nothing.
func (g *guard) dialContext(ctx context.Context, network, hostPort string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	addresses, err := g.resolve(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	err = errForbidden
	for _, address := range addresses {
		if g.permits(host, address) {
			var conn net.Conn
			if conn, err = g.dial(ctx, network, net.JoinHostPort(address.Unmap().String(), port)); err == nil {
				return conn, nil
			}
		}
	}
	return nil, err
}

const longestURL = 2048

// checkURL refuses early what could never be delivered. Names are checked only when they are dialled.
func (g *guard) checkURL(text string) error {
	parsed, err := url.Parse(text)
	if err != nil || len(text) > longestURL || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return fmt.Errorf("it must be an http or https URL of at most %d bytes", longestURL)
	}
	if address, err := netip.ParseAddr(parsed.Hostname()); err == nil && !g.permits(parsed.Hostname(), address) {
		return errForbidden
	}
	return nil
}

// Redact keeps a URL's scheme and host. The rest often is the receiver's secret.
func Redact(text string) string {
	parsed, err := url.Parse(text)
	if err != nil {
		return "…"
	}
	return parsed.Scheme + "://" + parsed.Host + "/…"
}
