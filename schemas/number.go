package schemas

import (
	"fmt"
	"strconv"
	"strings"
)

// maxDigits bounds the numbers that are ever written out or used in exact arithmetic.
const maxDigits = 1000

// decimal is a JSON number as digits × 10^exponent, so that 1e999999999 costs no more than 1.
type decimal struct {
	negative bool
	digits   string // without leading or trailing zeros; empty for zero
	exponent int64
}

// parseDecimal takes a valid JSON number.
func parseDecimal(literal string) decimal {
	literal, negative := strings.CutPrefix(literal, "-")
	mantissa, exponent := splitExponent(literal)
	whole, fraction, _ := strings.Cut(mantissa, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return decimal{}
	}
	return decimal{negative, digits, exponent + int64(len(padded)-len(digits)-len(fraction))}
}

func splitExponent(literal string) (mantissa string, exponent int64) {
	at := strings.IndexAny(literal, "eE")
	if at < 0 {
		return literal, 0
	}
	// Out of range, ParseInt gives the nearest bound, which is as good as the true value here.
	exponent, _ = strconv.ParseInt(literal[at+1:], 10, 48)
	return literal[:at], exponent
}

func (d decimal) isInteger() bool { return d.exponent >= 0 }

// integerText writes an integer out in full, unless that takes over maxDigits.
func (d decimal) integerText() (string, bool) {
	if !d.isInteger() || int64(len(d.digits))+d.exponent > maxDigits {
		return "", false
	}
	if d.digits == "" {
		return "0", true
	}
	text := d.digits + strings.Repeat("0", int(d.exponent))
	if d.negative {
		text = "-" + text
	}
	return text, true
}

func (d decimal) isIntegerBetween(low, high int) bool {
	text, ok := d.integerText()
	value, err := strconv.Atoi(text)
	return ok && err == nil && low <= value && value <= high
}

func isOversized(literal string) bool {
	mantissa, exponent := splitExponent(literal)
	return len(mantissa) > maxDigits || exponent > maxDigits || exponent < -maxDigits
}

func oversizedNumber() *FieldError {
	return refuse(fmt.Sprintf("is a number with over %d digits or an exponent beyond ±%d", maxDigits, maxDigits),
		"Use a smaller number, or keep it as a string.")
}
