package schemas

import (
	"net/netip"
	"strconv"
	"strings"
)

// mappedPrefixBits is the length of ::ffff:0:0/96, under which IPv6 carries IPv4 addresses.
const mappedPrefixBits = 96

func normaliseIP(text string) (string, *FieldError) {
	address, err := netip.ParseAddr(text)
	switch {
	case err != nil:
		return "", notA("an IP address", text, hintFor(text, "Ip",
			"Write it like 192.0.2.1 or 2001:db8::1, with no port, no brackets and no leading zeros in IPv4."))
	case address.Is4():
		return text, nil // netip accepts only the canonical spelling of IPv4
	case address.Zone() != "":
		return "", notA("an IP address without a zone", text,
			"A zone means something on one machine only. Send "+address.WithZone("").String()+".")
	default:
		return address.Unmap().String(), nil
	}
}

func normaliseCIDR(text string) (string, *FieldError) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return "", notA("a network in CIDR notation", text, hintFor(text, "CIDR", "Write it like 192.0.2.0/24 or 2001:db8::/32."))
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedPrefixBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedPrefixBits)
	}
	if network := prefix.Masked(); network != prefix {
		return "", refuse("has host bits set: "+quoted(text)+" lies in the network "+network.String(),
			"Send "+network.String()+", or use the type Ip for one address.")
	}
	return prefix.String(), nil
}

func normaliseASN(text string) (string, *FieldError) {
	digits := strings.TrimSpace(strings.TrimPrefix(strings.ToLower(text), "as"))
	number, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return "", notA("an AS number from 0 to 4294967295", text, `Write it like "AS64496" or 64496.`)
	}
	return "AS" + strconv.FormatUint(number, 10), nil
}
