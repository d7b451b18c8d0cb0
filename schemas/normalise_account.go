package schemas

import (
	"net/mail"
	"regexp"
	"strings"
	"sync"
	"unicode"

	"github.com/nyaruka/phonenumbers"
	"golang.org/x/text/unicode/norm"
)

// lowerNFC returns text in lower case and in Unicode form NFC. It normalises both before and after lowering,
// because lowering can make new compositions possible.
func lowerNFC(text string) string {
	return norm.NFC.String(strings.ToLower(norm.NFC.String(text)))
}

func normaliseEmail(text string) (string, *FieldError) {
	local, host, _ := strings.Cut(text, "@")
	domain, ok := asciiDomain(host)
	address := lowerNFC(local) + "@" + domain
	if !ok || !isBareAddress(address) {
		hint := hintFor(text, "Email",
			`Send the address alone, like name@example.com, with no display name, quotes or "mailto:".`)
		return "", mustBe(hint, "an e-mail address", text)
	}
	return address, nil
}

func isBareAddress(address string) bool {
	parsed, err := mail.ParseAddress(address)
	return err == nil && parsed.Address == address && !strings.ContainsFunc(address, unicode.IsSpace)
}

const phoneHint = `Start with "+" and the country code, as in +1 202 555 0100.`

func normalisePhone(text string) (string, *FieldError) {
	firstDigit := strings.IndexFunc(text, unicode.IsDigit)
	if firstDigit >= 0 && !strings.ContainsAny(text[:firstDigit], "+＋") {
		return "", refuse(phoneHint, "is ambiguous: %s has no country code", quoted(text))
	}
	number, ok := possibleNumber(text)
	if !ok {
		return "", mustBe(phoneHint, "a phone number with a known country code and a possible length", text)
	}
	if number.GetExtension() != "" {
		return "", mustBe("E.164 has no extensions. Keep the extension in a property of its own.",
			"a phone number without an extension", text)
	}
	e164 := phonenumbers.Format(number, phonenumbers.E164)
	// Each parse strips one trunk prefix, so a number with several has no stable form.
	if again, ok := possibleNumber(e164); !ok || phonenumbers.Format(again, phonenumbers.E164) != e164 {
		return "", mustBe(phoneHint, "a phone number without dialling prefixes after the country code", text)
	}
	return e164, nil
}

func possibleNumber(text string) (*phonenumbers.PhoneNumber, bool) {
	number, err := phonenumbers.Parse(text, phonenumbers.UNKNOWN_REGION)
	return number, err == nil && phonenumbers.IsPossibleNumber(number)
}

func normaliseUsername(text string) (string, *FieldError) {
	name := strings.TrimSpace(strings.TrimPrefix(text, "@"))
	// A second "@" would be dropped when the id is next read, and lead to another node.
	if name == "" || name[0] == '@' {
		return "", mustBe(`Write it like "name" or "@name".`, `a name with at most one leading "@"`, text)
	}
	return lowerNFC(name), nil
}

// caselessWallet matches the addresses in which letter case does not matter: 0x hex and bech32. The data part of
// bech32 is all in one case, which distinguishes it from base58.
var caselessWallet = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(0[xX][0-9a-fA-F]+|[a-zA-Z_]{1,16}1([02-9ac-hj-np-z]{11,}|[02-9AC-HJ-NP-Z]{11,}))$`)
})

func normaliseWallet(text string) (string, *FieldError) {
	if caselessWallet().MatchString(text) {
		return strings.ToLower(text), nil
	}
	return text, nil
}

func normaliseCustomKey(text string) (string, *FieldError) { return norm.NFC.String(text), nil }
