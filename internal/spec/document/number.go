package document

import (
	"cmp"
	"encoding/json"
	"math/big"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// IsNumber reports whether text, which need not be JSON, is exactly one JSON number.
func IsNumber(text string) bool {
	return jsonx.IsNumber(text) && text == strings.TrimSpace(text) && json.Valid([]byte(text))
}

// scientific is sign × 0.digits × 10^exponent, with no zeros at either end of digits.
type scientific struct {
	sign     int
	digits   string
	exponent *big.Int
}

// longestExponent bounds the quadratic reading of an exponent; longer ones count as equally extreme.
const longestExponent = 1000

func parseNumber(raw string) scientific {
	n := scientific{sign: 1, exponent: new(big.Int)}
	if rest, negative := strings.CutPrefix(raw, "-"); negative {
		n.sign, raw = -1, rest
	}
	if at := strings.IndexAny(raw, "eE"); at >= 0 {
		digits := strings.TrimLeft(raw[at+1:], "+-0")
		n.exponent.SetString("0"+digits[:min(len(digits), longestExponent)], 10)
		if strings.HasPrefix(raw[at+1:], "-") {
			n.exponent.Neg(n.exponent)
		}
		raw = raw[:at]
	}
	whole, fraction, _ := strings.Cut(raw, ".")
	significant := strings.TrimLeft(whole+fraction, "0")
	if significant == "" {
		return scientific{exponent: new(big.Int)}
	}
	n.digits = strings.TrimRight(significant, "0")
	n.exponent.Add(n.exponent, big.NewInt(int64(len(significant)-len(fraction))))
	return n
}

// CompareNumbers orders two JSON numbers exactly, without ever writing out a huge exponent.
func CompareNumbers(a, b string) int {
	x, y := parseNumber(a), parseNumber(b)
	if x.sign != y.sign {
		return cmp.Compare(x.sign, y.sign)
	}
	return x.sign * cmp.Or(x.exponent.Cmp(y.exponent), strings.Compare(x.digits, y.digits))
}

// IsInteger reports whether a JSON number is whole, as 2, 2.0 and 2e3 are.
func IsInteger(raw string) bool {
	n := parseNumber(raw)
	return n.exponent.Cmp(big.NewInt(int64(len(n.digits)))) >= 0
}
