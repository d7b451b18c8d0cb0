package jsonx

import (
	"math/big"
	"strconv"
	"strings"
)

// MaxDigits bounds the digits and the exponent that Add accepts, since 1e999999999 is short to
// write and huge to compute with.
const MaxDigits = 1000

// decimal is digits × 10^exponent, with no leading or trailing zeros in digits.
type decimal struct {
	sign, digits string
	exponent     int
}

func parseDecimal(raw string) (decimal, bool) {
	var d decimal
	if rest, negative := strings.CutPrefix(raw, "-"); negative {
		d.sign, raw = "-", rest
	}
	if at := strings.IndexAny(raw, "eE"); at >= 0 {
		exponent, err := strconv.ParseInt(raw[at+1:], 10, 31)
		if err != nil {
			return d, false
		}
		d.exponent, raw = int(exponent), raw[:at]
	}
	whole, fraction, _ := strings.Cut(raw, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	d.digits = strings.TrimRight(padded, "0")
	if d.digits == "" {
		return decimal{digits: "0"}, true
	}
	d.exponent += len(padded) - len(d.digits) - len(fraction)
	return d, true
}

func (d decimal) String() string { return d.sign + d.digits + "e" + strconv.Itoa(d.exponent) }

func canonicalNumber(raw string) string {
	if d, ok := parseDecimal(raw); ok {
		return d.String()
	}
	return raw
}

// Add sums two JSON numbers exactly, in decimal. It reports false if either is no number or is
// past MaxDigits.
func Add(a, b string) (string, bool) {
	sum, places := new(big.Rat), 0
	for _, raw := range []string{a, b} {
		if !IsNumber(raw) {
			return "", false
		}
		d, ok := parseDecimal(raw)
		if !ok || len(d.digits) > MaxDigits || max(d.exponent, -d.exponent) > MaxDigits {
			return "", false
		}
		term, ok := new(big.Rat).SetString(d.String())
		if !ok {
			return "", false
		}
		sum.Add(sum, term)
		places = max(places, -d.exponent)
	}
	if sum.IsInt() {
		return sum.Num().String(), true
	}
	return strings.TrimRight(sum.FloatString(places), "0"), true
}
