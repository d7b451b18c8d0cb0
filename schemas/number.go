package schemas

import (
	"strconv"

	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
)

func isInteger(value gjson.Result) bool {
	return value.Type == gjson.Number && jsonx.IsInteger(value.Raw)
}

func isIntegerBetween(value gjson.Result, low, high int) bool {
	if value.Type != gjson.Number {
		return false
	}
	text, ok := jsonx.IntegerText(value.Raw)
	if !ok {
		return false
	}
	n, err := strconv.Atoi(text)
	return err == nil && low <= n && n <= high
}

func oversizedNumber() *FieldError {
	return refuse("Use a smaller number, or keep it as a string.",
		"is a number with over %d digits or an exponent beyond ±%d", jsonx.MaxDigits, jsonx.MaxDigits)
}
