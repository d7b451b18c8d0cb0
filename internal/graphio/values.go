package graphio

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/width"

	"graphconductor/internal/base/jsonx"
)

// valueType is the declared type of a CSV column or a GraphML key.
type valueType int

const (
	textType valueType = iota
	integerType
	numberType
	booleanType
	jsonType
)

// valueTypes maps the type names of Neo4j, Gremlin, GraphML and our own files. Times and points are read as text.
var valueTypes = map[string]valueType{
	"string": textType, "char": textType, "date": textType, "time": textType, "datetime": textType,
	"localtime": textType, "localdatetime": textType, "duration": textType, "point": textType,
	"byte": integerType, "short": integerType, "int": integerType, "integer": integerType, "long": integerType,
	"float": numberType, "double": numberType, "bool": booleanType, "boolean": booleanType, "json": jsonType,
}

func (t valueType) String() string {
	return [...]string{"string", "long", "double", "boolean", "json"}[t]
}

// errAmbiguous fails the whole file rather than one record, because other numbers in it are probably written
// the same way.
var errAmbiguous = errors.New("is ambiguous: write numbers with a decimal point and no thousands separator")

// parse converts text to a JSON value. For a type other than text, blank text gives "". An error completes a
// sentence that starts with the text. decimalComma is set for files from locales where 1,234 is a fraction.
func (t valueType) parse(text string, decimalComma bool) (string, error) {
	if t == textType {
		return jsonx.Quote(text), nil
	}
	switch text = strings.TrimSpace(text); {
	case text == "":
		return "", nil
	case t == booleanType:
		return parseBoolean(text)
	case t != jsonType:
		return parseNumber(text, t == integerType, decimalComma)
	case !json.Valid([]byte(text)):
		return "", errors.New("is not valid JSON")
	}
	return text, nil
}

func parseBoolean(text string) (string, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "t", "y", "1":
		return "true", nil
	case "false", "no", "f", "n", "0":
		return "false", nil
	}
	return "", errors.New("is not true or false")
}

var (
	plainNumber = regexp.MustCompile(`^([+-]?)0*(\d*)(?:[.,](\d*))?([eE][+-]?\d+)?$`)
	// ambiguousNumber matches text such as 1,234, which has either a thousands separator or three decimals.
	ambiguousNumber = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}[.,]\d{3}$`)
	// groupedNumber matches a number with thousands separators, and captures the separator.
	groupedNumber = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}(?:` +
		`(,)\d{3}(?:,\d{3})*(?:\.\d+)?|` +
		`(\.)\d{3}(?:\.\d{3})*(?:,\d+)?|` +
		`([\pZ'’])\d{3}(?:[\pZ'’]\d{3})*(?:[.,]\d+)?)$`)
	// notFinite lists the floats that JSON has no number for. They are kept as text.
	notFinite = []string{"nan", "inf", "infinity"}
)

// parseNumber rewrites a number in JSON's syntax without converting it, so that every digit is kept.
func parseNumber(text string, isInteger, decimalComma bool) (string, error) {
	if !isInteger && slices.Contains(notFinite, strings.ToLower(strings.TrimLeft(text, "+-"))) {
		return jsonx.Quote(text), nil
	}
	text = strings.Replace(width.Fold.String(text), "−", "-", 1)
	text, err := removeThousandsSeparators(text, isInteger, decimalComma)
	if err != nil {
		return "", err
	}
	parts := plainNumber.FindStringSubmatch(text)
	if parts == nil || !strings.ContainsAny(strings.TrimSuffix(text, parts[4]), "0123456789") {
		return "", errors.New("is not a number")
	}
	sign, whole, fraction, exponent := strings.TrimPrefix(parts[1], "+"), cmp.Or(parts[2], "0"), parts[3], parts[4]
	switch {
	case isInteger && exponent != "":
		return "", errors.New("is not a whole number in full: a spreadsheet may have rounded it")
	case isInteger && strings.Trim(fraction, "0") != "":
		return "", errors.New("is not a whole number")
	case !isInteger && fraction != "":
		whole += "." + fraction
	}
	return sign + whole + exponent, nil
}

// removeThousandsSeparators returns errAmbiguous if it cannot tell such a separator from a decimal mark.
func removeThousandsSeparators(text string, isInteger, decimalComma bool) (string, error) {
	if ambiguousNumber.MatchString(text) {
		switch hasComma := strings.Contains(text, ","); {
		case !isInteger && (!hasComma || decimalComma):
			return text, nil
		case !isInteger || hasComma == decimalComma:
			return "", errAmbiguous
		}
	}
	if parts := groupedNumber.FindStringSubmatch(text); parts != nil {
		return strings.ReplaceAll(text, parts[1]+parts[2]+parts[3], ""), nil
	}
	return text, nil
}

// badValue adds the text and its column or key to an error from parsing it.
func badValue(name, text string, cause error) error {
	return fmt.Errorf("%.40q under %.40q %w", text, name, cause)
}

// rejectRecord skips a record that has a bad value. For errAmbiguous it returns an error, which fails the file.
func (in *input) rejectRecord(line int, id string, cause error) error {
	if errors.Is(cause, errAmbiguous) {
		return fmt.Errorf("line %d: %w", line, cause)
	}
	return in.skip(line, id, cause.Error())
}

// mergeJSONObject adds the members of a JSON object to properties. It reads the overflow column of our own files.
func mergeJSONObject(properties *jsonx.Object, text string) error {
	if text = strings.TrimSpace(text); !jsonx.IsObject(text) || !json.Valid([]byte(text)) {
		return errors.New("is not a JSON object")
	}
	for name, value := range jsonx.Members(text) {
		properties.Set(name, value)
	}
	return nil
}

// typeOfLabels returns a node's first label as its type. If there are several, it keeps them all in the
// property "labels".
func typeOfLabels(labels []string, properties *jsonx.Object) string {
	if len(labels) == 0 {
		return defaultNodeType
	}
	if len(labels) > 1 && properties.Get("labels") == "" {
		properties.Set("labels", jsonx.Encode(labels))
	}
	return labels[0]
}
