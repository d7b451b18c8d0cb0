package jsonx

import (
	"cmp"
	"math/big"
	"strconv"
	"strings"
)

// MaxDigits bounds the digits and the exponent of any number that is written out or used in arithmetic, since
// 1e999999999 is short to write and huge to compute with.
const MaxDigits = 1000

const (
	// Canonical leaves a number as it is if its written exponent is outside this range. Stored hashes depend on
	// Canonical, so the range must never change.
	minExponent, maxExponent = -1 << 30, 1<<30 - 1
	// maxExponentDigits is how many digits of an exponent CompareNumbers reads, since reading takes quadratic time.
	maxExponentDigits = 1000
)

// decimal is the JSON number sign × digits × 10^(shift + the exponent in suffix). The exponent stays as text, so
// that parsing 1e999999999 costs no more than parsing 1.
type decimal struct {
	sign   int    // -1, 0 or 1
	digits string // without leading or trailing zeros; "0" for zero
	shift  int    // makes up for the decimal point and the trailing zeros that digits lacks
	suffix string // the exponent as written, such as "e+05", or ""
}

func parseDecimal(raw string) decimal {
	mantissa, suffix := splitNumber(raw)
	sign := 1
	if rest, negative := strings.CutPrefix(mantissa, "-"); negative {
		sign, mantissa = -1, rest
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return decimal{digits: "0", suffix: suffix}
	}
	return decimal{sign: sign, digits: digits, shift: len(padded) - len(digits) - len(fraction), suffix: suffix}
}

// splitNumber cuts a number in front of its "e" or "E".
func splitNumber(raw string) (mantissa, suffix string) {
	if at := strings.IndexAny(raw, "eE"); at >= 0 {
		return raw[:at], raw[at:]
	}
	return raw, ""
}

// parseExponent reads a suffix such as "e+05" and reports whether it lies from minExponent to maxExponent. A huge
// exponent is clamped to ±2^47, which still outweighs the digits of any number.
func parseExponent(suffix string) (exponent int64, inRange bool) {
	if suffix == "" {
		return 0, true
	}
	exponent, err := strconv.ParseInt(suffix[1:], 10, 48)
	return exponent, err == nil && minExponent <= exponent && exponent <= maxExponent
}

// exponent returns the power of ten that multiplies d.digits, and whether the written exponent is in range.
func (d decimal) exponent() (exponent int64, inRange bool) {
	written, inRange := parseExponent(d.suffix)
	if d.sign == 0 {
		return 0, inRange
	}
	return written + int64(d.shift), inRange
}

// magnitude returns n such that d is ±0.digits × 10^n. Unlike exponent, it tells huge exponents apart.
func (d decimal) magnitude() *big.Int {
	digits := strings.TrimLeft(d.suffix, "eE+-0")
	n := new(big.Int)
	n.SetString("0"+digits[:min(len(digits), maxExponentDigits)], 10)
	if strings.Contains(d.suffix, "-") {
		n.Neg(n)
	}
	return n.Add(n, big.NewInt(int64(d.shift+len(d.digits))))
}

// format writes the sign and the digits, followed by tail.
func (d decimal) format(tail string) string {
	if d.sign < 0 {
		return "-" + d.digits + tail
	}
	return d.digits + tail
}

// scientific writes the number like "-15e-1". The argument is the result of d.exponent.
func (d decimal) scientific(exponent int64) string {
	return d.format("e" + strconv.FormatInt(exponent, 10))
}

func canonicalNumber(raw string) string {
	d := parseDecimal(raw)
	exponent, inRange := d.exponent()
	if !inRange {
		return raw
	}
	return d.scientific(exponent)
}

// CompareNumbers returns -1, 0 or 1 as the JSON number a is less than, equal to or greater than b. It is exact for
// exponents of up to 1,000 digits, and ignores an exponent's further digits.
func CompareNumbers(a, b string) int {
	x, y := parseDecimal(a), parseDecimal(b)
	if x.sign != y.sign {
		return cmp.Compare(x.sign, y.sign)
	}
	return x.sign * cmp.Or(x.magnitude().Cmp(y.magnitude()), strings.Compare(x.digits, y.digits))
}

// IsInteger reports whether a JSON number is whole, as 2, 2.0 and 2e3 are.
func IsInteger(raw string) bool {
	exponent, _ := parseDecimal(raw).exponent()
	return exponent >= 0
}

// IntegerText writes a JSON number as a plain integer, so that 1.5e3 becomes 1500. It reports false if the number
// is not whole or would take more than MaxDigits digits.
func IntegerText(raw string) (string, bool) {
	d := parseDecimal(raw)
	exponent, _ := d.exponent()
	if exponent < 0 || int64(len(d.digits))+exponent > MaxDigits {
		return "", false
	}
	return d.format(strings.Repeat("0", int(exponent))), true
}

// IsOversized reports whether a JSON number, as written, has more than MaxDigits bytes before its exponent or an
// exponent beyond ±MaxDigits. It guards libraries that expand a number from its text, so 0e9999 is oversized too.
func IsOversized(raw string) bool {
	mantissa, suffix := splitNumber(raw)
	exponent, _ := parseExponent(suffix)
	return len(mantissa) > MaxDigits || max(exponent, -exponent) > MaxDigits
}

// Add sums two JSON numbers exactly, in decimal. It reports false if either is not a number, or has more than
// MaxDigits significant digits or an exponent beyond ±MaxDigits.
func Add(a, b string) (string, bool) {
	sum, places := new(big.Rat), 0
	for _, raw := range []string{a, b} {
		if !IsNumber(raw) {
			return "", false
		}
		d := parseDecimal(raw)
		exponent, inRange := d.exponent()
		if !inRange || len(d.digits) > MaxDigits || max(exponent, -exponent) > MaxDigits {
			return "", false
		}
		term, ok := new(big.Rat).SetString(d.scientific(exponent))
		if !ok {
			return "", false
		}
		sum.Add(sum, term)
		places = max(places, int(-exponent))
	}
	if sum.IsInt() {
		return sum.Num().String(), true
	}
	return strings.TrimRight(sum.FloatString(places), "0"), true
}
