package schemas

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	failed "github.com/santhosh-tekuri/jsonschema/v6/kind"
	"github.com/tidwall/gjson"
	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// maxReasonBytes limits the messages that are built from a user's schema and values.
const maxReasonBytes = 300

func (t *Type) checkCustom(object gjson.Result) *FieldError {
	if t.Key() != "" {
		if _, err := t.normalKey(member(object, t.Key())); err != nil {
			return err
		}
	}
	if t.schema == nil {
		return nil
	}
	refusal := validate(t.schema, object, "Follow the schema of the type "+t.name+"; values are never converted.")
	if refusal != nil {
		refusal.Field = cmp.Or(refusal.Field, "properties")
	}
	return refusal
}

// member finds a property by its exact name. gjson's Get would read "." and "*" in the name as path syntax.
func member(object gjson.Result, name string) gjson.Result {
	for key, value := range object.ForEach {
		if key.Str == name {
			return value
		}
	}
	return gjson.Result{}
}

// explain turns the validator's tree of failures into one field and one problem.
func explain(failure *jsonschema.ValidationError, document any) *FieldError {
	failure = firstCause(failure)
	refusal := &FieldError{Problem: truncateTo(problem(failure.ErrorKind), maxReasonBytes)}
	steps := pathSteps(document, failure.InstanceLocation)
	if property, named := failedProperty(failure.ErrorKind); named {
		steps = append(steps, truncate(property))
	}
	for _, step := range slices.Backward(steps) {
		refusal = refusal.under(step)
	}
	return refusal
}

// firstCause descends through failures that only group others. It picks the cause with the first location, because
// the validator lists causes in random order.
func firstCause(failure *jsonschema.ValidationError) *jsonschema.ValidationError {
	switch failure.ErrorKind.(type) {
	case *failed.Schema, *failed.Group, *failed.Reference, *failed.AllOf:
		if len(failure.Causes) > 0 {
			return firstCause(slices.MinFunc(failure.Causes, func(a, b *jsonschema.ValidationError) int {
				return slices.Compare(a.InstanceLocation, b.InstanceLocation)
			}))
		}
	}
	return failure
}

// pathSteps turns a location into names and "[index]" steps. It needs the validated value, because a location does
// not distinguish the index 2 from the name "2".
func pathSteps(value any, location []string) []string {
	var steps []string
	for _, token := range location {
		items, _ := value.([]any)
		if index, err := strconv.Atoi(token); err == nil && index >= 0 && index < len(items) {
			steps, value = append(steps, indexStep(index)), items[index]
			continue
		}
		object, _ := value.(map[string]any)
		steps, value = append(steps, truncate(token)), object[token]
	}
	return steps
}

// failedProperty returns the property that a failure is about, for failures that the validator locates at the
// enclosing object.
func failedProperty(failure jsonschema.ErrorKind) (string, bool) {
	switch f := failure.(type) {
	case *failed.Required:
		return f.Missing[0], true
	case *failed.DependentRequired:
		return f.Missing[0], true
	case *failed.AdditionalProperties:
		return slices.Min(f.Properties), true
	case *failed.PropertyNames:
		return f.Property, true
	default:
		return "", false
	}
}

// problem words a failure as the rest of a sentence that starts with the field's name.
func problem(failure jsonschema.ErrorKind) string {
	switch f := failure.(type) {
	case *failed.Required:
		return "is required"
	case *failed.DependentRequired:
		return "is required when " + quoted(f.Prop) + " is present"
	case *failed.AdditionalProperties, *failed.PropertyNames, *failed.FalseSchema, *failed.Not:
		return "is not allowed by the schema"
	case *failed.Type:
		return fmt.Sprintf("must be %s, not %s", typeNouns(f.Want...), typeNouns(f.Got))
	case *failed.Enum:
		return "must be one of " + asJSON(f.Want)
	case *failed.Const:
		return "must be " + asJSON(f.Want)
	case *failed.Pattern:
		return "must match the pattern " + f.Want
	case *failed.UniqueItems:
		return fmt.Sprintf("must not repeat an item, but [%d] equals [%d]", f.Duplicates[0], f.Duplicates[1])
	case *failed.AnyOf:
		return "matches none of the forms that the schema allows"
	case *failed.OneOf:
		return "must match exactly one of the forms that the schema allows"
	default:
		return limitProblem(failure)
	}
}

func limitProblem(failure jsonschema.ErrorKind) string {
	switch f := failure.(type) {
	case *failed.Minimum:
		return "must be at least " + formatExactly(f.Want)
	case *failed.Maximum:
		return "must be at most " + formatExactly(f.Want)
	case *failed.ExclusiveMinimum:
		return "must be more than " + formatExactly(f.Want)
	case *failed.ExclusiveMaximum:
		return "must be less than " + formatExactly(f.Want)
	case *failed.MultipleOf:
		return "must be a multiple of " + formatExactly(f.Want)
	case *failed.MinLength:
		return fmt.Sprintf("must have a length of at least %d, not %d", f.Want, f.Got)
	case *failed.MaxLength:
		return fmt.Sprintf("must have a length of at most %d, not %d", f.Want, f.Got)
	case *failed.MinItems:
		return fmt.Sprintf("must have %d or more items, not %d", f.Want, f.Got)
	case *failed.MaxItems:
		return fmt.Sprintf("must have %d or fewer items, not %d", f.Want, f.Got)
	default:
		return "breaks the schema: " + failure.LocalizedString(message.NewPrinter(language.English))
	}
}

func typeNouns(types ...string) string {
	nouns := make([]string, len(types))
	for i, name := range types {
		switch name {
		case "null":
			nouns[i] = name
		case "array", "integer", "object":
			nouns[i] = "an " + name
		default:
			nouns[i] = "a " + name
		}
	}
	return strings.Join(nouns, " or ")
}

func formatExactly(number *big.Rat) string {
	places, _ := number.FloatPrec()
	return number.FloatString(places)
}

func asJSON(value any) string {
	// The value was decoded from JSON, so it encodes.
	encoded, _ := json.Marshal(value)
	return string(encoded)
}
