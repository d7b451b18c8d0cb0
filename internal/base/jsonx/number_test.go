package jsonx

import (
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func zeros(count int) string { return strings.Repeat("0", count) }
func nines(count int) string { return strings.Repeat("9", count) }

// The canonical forms go into stored hashes, so none of them may ever change.
func TestNumberEdgeCases(t *testing.T) {
	for _, c := range []struct {
		raw, canonical string
		isInteger      bool
		integerText    string // "" if IntegerText refuses the number
		isOversized    bool
	}{
		{"0", "0e0", true, "0", false},
		{"-0.00e-5", "0e0", true, "0", false},
		{"120", "12e1", true, "120", false},
		{"-1.50", "-15e-1", false, "", false},
		{"0.0012E+04", "12e0", true, "12", false},
		{"-1200e-2", "-12e0", true, "-12", false},
		{"1200e-3", "12e-1", false, "", false},
		{"1e" + zeros(5000) + "2", "1e2", true, "100", false},

		// Around MaxDigits. IsOversized counts a minus sign, and IntegerText does not.
		{"1e999", "1e999", true, "1" + zeros(999), false},
		{"1e1000", "1e1000", true, "", false},
		{"1e1001", "1e1001", true, "", true},
		{"1e-1000", "1e-1000", false, "", false},
		{"1e-1001", "1e-1001", false, "", true},
		{nines(1000), nines(1000) + "e0", true, nines(1000), false},
		{"-" + nines(1000), "-" + nines(1000) + "e0", true, "-" + nines(1000), true},
		{nines(1001), nines(1001) + "e0", true, "", true},
		{"1" + zeros(2000) + "e-2000", "1e0", true, "1", true},

		// Around the ends of the range of exponents that Canonical respells.
		{"1.0e999999999", "1e999999999", true, "", true},
		{"10e1073741823", "1e1073741824", true, "", true},
		{"10e1073741824", "10e1073741824", true, "", true},
		{"0.1e-1073741824", "1e-1073741825", false, "", true},
		{"0.1e-1073741825", "0.1e-1073741825", false, "", true},
		{"-0e1073741823", "0e0", true, "0", true},
		{"-0e1073741824", "-0e1073741824", true, "0", true},

		// Exponents that fit no integer type.
		{"1.5E" + nines(5000), "1.5E" + nines(5000), true, "", true},
		{"10e-" + nines(5000), "10e-" + nines(5000), false, "", true},
		{"0e-" + nines(5000), "0e-" + nines(5000), true, "0", true},
	} {
		assert.Equal(t, c.canonical, Canonical(c.raw), "%.40s", c.raw)
		assert.Equal(t, c.isInteger, IsInteger(c.raw), "%.40s", c.raw)
		assert.Equal(t, c.isOversized, IsOversized(c.raw), "%.40s", c.raw)
		text, ok := IntegerText(c.raw)
		assert.Equal(t, c.integerText, text, "%.40s", c.raw)
		assert.Equal(t, c.integerText != "", ok, "%.40s", c.raw)
	}
}

func TestCompareNumbersWithHugeExponents(t *testing.T) {
	for _, c := range []struct {
		a, b string
		want int
	}{
		{"1e999999999", "10e999999998", 0},
		{"1e999999999", nines(2000), 1},
		{"1e99999999999999999999", "9e99999999999999999998", 1},
		{"-1e99999999999999999999", "-9e99999999999999999998", -1},
		{"1e-99999999999999999999", "9e-99999999999999999998", -1},
		{"1e-" + nines(5000), "0", 1},
		{"-0e" + nines(5000), "0.0", 0},
		{"1e" + nines(1000), "9e" + nines(999) + "8", 1},
		{"1e" + nines(5000), "1e999999999", 1},
		{"1e" + nines(5000), "1e" + nines(1000), 0}, // only the first 1,000 digits of an exponent count
	} {
		assert.Equal(t, c.want, CompareNumbers(c.a, c.b), "%.40s and %.40s", c.a, c.b)
		assert.Equal(t, -c.want, CompareNumbers(c.b, c.a), "%.40s and %.40s", c.b, c.a)
	}
}

func TestNumbersCompareAsRationalsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 8))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	number := func() (string, *big.Rat) {
		raw := pick("", "-") + pick("0", "1", "10", "12", "9007199254740992", "9007199254740993") +
			pick("", ".0", ".01", ".10", ".2") + pick("", "e0", "E1", "e+02", "e-1", "e-17")
		exact, ok := new(big.Rat).SetString(raw)
		require.True(t, ok)
		return raw, exact
	}
	for range 5000 {
		a, x := number()
		b, y := number()
		require.Equal(t, x.Cmp(y), CompareNumbers(a, b), "%s and %s", a, b)
		require.Equal(t, x.IsInt(), IsInteger(a), a)
	}
}

func TestAddIsExact(t *testing.T) {
	for terms, want := range map[[2]string]string{
		{"0.1", "0.2"}: "0.3", {"9007199254740993", "1"}: "9007199254740994", {"1.5", "-1.5"}: "0",
		{"1e3", "-0.25"}: "999.75", {"1e999999", "1"}: "", {`"1"`, "1"}: "", {"", "1"}: "",
		{"1e1000", "0"}: "1" + zeros(1000), {"10e1000", "0"}: "", {nines(1001), "0"}: "",
		{"1e-1000", "1"}: "1." + zeros(999) + "1", {"1e-1001", "1"}: "",
		{"0e999999999", "1"}: "1", {"0e1073741824", "1"}: "", {"1", "1e" + nines(5000)}: "",
	} {
		sum, ok := Add(terms[0], terms[1])
		assert.Equal(t, want, sum)
		assert.Equal(t, want != "", ok)
	}
}
