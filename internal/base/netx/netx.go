// Package netx holds small helpers for host names and addresses.
package netx

import "net/netip"

// IsLoopbackHost reports whether host, which has no port or brackets, is "localhost" or a loopback IP address.
// It resolves nothing, since a name can resolve to another address later.
//
// "localhost" must be in lower case, because that is the only spelling that net/http never sends through a proxy.
func IsLoopbackHost(host string) bool {
	if host == "localhost" {
		return true
	}
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback()
}
