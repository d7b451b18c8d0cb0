package schemas

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"
)

// checkBounds refuses what would stall the validator: it expands every number into an exact fraction.
func checkBounds(value gjson.Result, depthLeft int) *FieldError {
	switch {
	case value.Type == gjson.Number && isOversized(value.Raw):
		return oversizedNumber()
	case value.Type != gjson.JSON:
		return nil
	case depthLeft == 0:
		return refuse(fmt.Sprintf("is nested over %d levels deep", maxDepth), "Flatten it.")
	default:
		return checkMembers(value, func(member gjson.Result) *FieldError { return checkBounds(member, depthLeft-1) })
	}
}

// maxSteps is above what 64 KiB can spell out, so only references that multiply reach it.
const maxSteps = 50_000

// checkReferences refuses a schema whose references multiply: forty $defs that each use the next twice
// would take a trillion steps for one value.
func checkReferences(schema *jsonschema.Schema) *FieldError {
	if (stepCounts{}).of(schema) > maxSteps {
		return refuse(fmt.Sprintf("expands through $ref to over %d checks of one value", maxSteps), "Use fewer layers of references.")
	}
	return nil
}

type stepCounts map[*jsonschema.Schema]int

// of counts the steps along the costliest path into a value, following recursion once.
func (c stepCounts) of(schema *jsonschema.Schema) int {
	if count, seen := c[schema]; seen || schema == nil {
		return count
	}
	c[schema] = 0
	count := 0
	for _, part := range memberParts(schema) {
		count = max(count, c.of(part))
	}
	for _, part := range overlappingParts(schema) {
		count = min(count+c.of(part), maxSteps)
	}
	c[schema] = count + 1
	return count + 1
}

// memberParts are the subschemas of which a member of the value meets one at most.
func memberParts(s *jsonschema.Schema) []*jsonschema.Schema {
	parts := slices.Concat(sortedParts(s.Properties), s.PrefixItems,
		[]*jsonschema.Schema{s.Items2020, s.PropertyNames, s.UnevaluatedItems, s.UnevaluatedProperties})
	return appendLoose(parts, s.AdditionalProperties, s.AdditionalItems, s.Items)
}

// overlappingParts are the subschemas that can all apply to one value.
func overlappingParts(s *jsonschema.Schema) []*jsonschema.Schema {
	parts := slices.Concat(s.AllOf, s.AnyOf, s.OneOf, sortedParts(s.DependentSchemas), sortedParts(s.PatternProperties),
		[]*jsonschema.Schema{s.Ref, s.RecursiveRef, s.Not, s.If, s.Then, s.Else, s.Contains})
	if s.DynamicRef != nil {
		parts = append(parts, s.DynamicRef.Ref)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Dependencies)) {
		parts = appendLoose(parts, s.Dependencies[name])
	}
	return parts
}

// sortedParts fixes the order, so that every process gives a recursive schema the same verdict.
func sortedParts[K comparable](parts map[K]*jsonschema.Schema) []*jsonschema.Schema {
	return slices.SortedFunc(maps.Values(parts), func(a, b *jsonschema.Schema) int {
		return strings.Compare(a.Location, b.Location)
	})
}

// appendLoose adds the subschemas of keywords that may hold other things too.
func appendLoose(parts []*jsonschema.Schema, keywords ...any) []*jsonschema.Schema {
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
