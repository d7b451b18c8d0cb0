package schemas

import (
	"maps"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
)

// checkBounds refuses values that would stall the validator: deep nesting, and huge numbers, which it would expand
// into exact fractions.
func checkBounds(value gjson.Result, depthLeft int) *FieldError {
	switch {
	case value.Type == gjson.Number && jsonx.IsOversized(value.Raw):
		return oversizedNumber()
	case value.Type != gjson.JSON:
		return nil
	case depthLeft == 0:
		return refuse("Flatten it.", "is nested over %d levels deep", maxDepth)
	default:
		return checkMembers(value, func(member gjson.Result) *FieldError { return checkBounds(member, depthLeft-1) })
	}
}

// maxSteps limits the checks that a schema makes of one value. A schema of 64 KiB can exceed it only by using
// references.
const maxSteps = 50_000

// checkReferences refuses a schema whose references multiply: forty $defs that each use the next twice
// would take a trillion steps for one value.
func checkReferences(schema *jsonschema.Schema) *FieldError {
	if (stepCounts{}).of(schema) > maxSteps {
		return refuse("Use fewer layers of references.",
			"expands through $ref to over %d checks of one value", maxSteps)
	}
	return nil
}

// stepCounts remembers the number of validation steps of each subschema.
type stepCounts map[*jsonschema.Schema]int

// of counts the validation steps along the most expensive path into a value. It follows a recursive reference only
// once.
func (c stepCounts) of(schema *jsonschema.Schema) int {
	if count, seen := c[schema]; seen || schema == nil {
		return count
	}
	c[schema] = 0
	count := 0
	for _, part := range memberSchemas(schema) {
		count = max(count, c.of(part))
	}
	for _, part := range overlappingSchemas(schema) {
		count = min(count+c.of(part), maxSteps)
	}
	c[schema] = count + 1
	return count + 1
}

// memberSchemas returns the subschemas for a value's members. Each member is checked against one of them at most,
// so their costs do not add up.
func memberSchemas(s *jsonschema.Schema) []*jsonschema.Schema {
	parts := slices.Concat(sortedSchemas(s.Properties), s.PrefixItems,
		[]*jsonschema.Schema{s.Items2020, s.PropertyNames, s.UnevaluatedItems, s.UnevaluatedProperties})
	return appendSchemas(parts, s.AdditionalProperties, s.AdditionalItems, s.Items)
}

// overlappingSchemas returns the subschemas that can all apply to one value, so that their costs add up.
func overlappingSchemas(s *jsonschema.Schema) []*jsonschema.Schema {
	parts := slices.Concat(s.AllOf, s.AnyOf, s.OneOf,
		sortedSchemas(s.DependentSchemas), sortedSchemas(s.PatternProperties),
		[]*jsonschema.Schema{s.Ref, s.RecursiveRef, s.Not, s.If, s.Then, s.Else, s.Contains})
	if s.DynamicRef != nil {
		parts = append(parts, s.DynamicRef.Ref)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Dependencies)) {
		parts = appendSchemas(parts, s.Dependencies[name])
	}
	return parts
}

// sortedSchemas returns a map's schemas in a fixed order, so that every process counts the same steps for a
// recursive schema.
func sortedSchemas[K comparable](parts map[K]*jsonschema.Schema) []*jsonschema.Schema {
	return slices.SortedFunc(maps.Values(parts), func(a, b *jsonschema.Schema) int {
		return strings.Compare(a.Location, b.Location)
	})
}

// appendSchemas appends the subschemas of keywords whose value may also be something else, such as a boolean.
func appendSchemas(parts []*jsonschema.Schema, keywords ...any) []*jsonschema.Schema {
	for _, keyword := range keywords {
		switch held := keyword.(type) {
		case *jsonschema.Schema:
			parts = append(parts, held)
		case []*jsonschema.Schema:
			parts = append(parts, held...)
		}
	}
	return parts
}
