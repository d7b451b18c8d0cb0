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
		hint := hintFor(text, "Ip",
			"Write it like 192.0.2.1 or 2001:db8::1, with no port, no brackets and no leading zeros in IPv4.")
		return "", mustBe(hint, "an IP address", text)
	case address.Is4():
		return text, nil // netip accepts only the canonical spelling of IPv4
	case address.Zone() != "":
		return "", mustBe("A zone means something on one machine only. Send "+address.WithZone("").String()+".",
			"an IP address without a zone", text)
	default:
		return address.Unmap().String(), nil
	}
}

func normaliseCIDR(text string) (string, *FieldError) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		hint := hintFor(text, "CIDR", "Write it like 192.0.2.0/24 or 2001:db8::/32.")
		return "", mustBe(hint, "a network in CIDR notation", text)
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedPrefixBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedPrefixBits)
	}
	if network := prefix.Masked(); network != prefix {
		return "", refuse("Send "+network.String()+", or use the type Ip for one address.",
			"has host bits set: %s lies in the network %s", quoted(text), network)
	}
	return prefix.String(), nil
}

func normaliseASN(text string) (string, *FieldError) {
	digits := strings.TrimSpace(strings.TrimPrefix(strings.ToLower(text), "as"))
	number, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return "", mustBe(`Write it like "AS64496" or 64496.`, "an AS number from 0 to 4294967295", text)
	}
	return "AS" + strconv.FormatUint(number, 10), nil
}
