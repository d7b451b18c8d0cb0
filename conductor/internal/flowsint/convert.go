package flowsint

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

var builtins = schemas.NewRegistry()

// KeyField returns the field that is the natural key of a built-in type, or "" if there is none.
func KeyField(nodeType string) string {
	if known, ok := builtins.Lookup(nodeType); ok {
		return known.Key()
	}
	return ""
}

// IsBuiltinType reports whether a type is built into Flowsint.
func IsBuiltinType(nodeType string) bool {
	_, ok := builtins.Lookup(nodeType)
	return ok
}

// Check returns the label that Flowsint derives from the node's fields, or an error if Flowsint's reader
// would fail on them.
func (n Node) Check() (label string, err error) {
	_, values, err := n.coerceFields()
	if err != nil {
		return "", err
	}
	return labelOf(n.Type, values)
}

// GraphNode is a node of a sketch, converted for the graph.
type GraphNode struct {
	EntityType string
	Properties *jsonx.Object
	// ID is derived from the natural key if Keyed is set, and otherwise from the label.
	ID    string
	Keyed bool
}

// ToGraph converts the node for the graph, or returns an error if the graph cannot hold it.
func (n Node) ToGraph() (GraphNode, error) {
	known, values, err := n.coerceFields()
	if err != nil {
		return GraphNode{}, err
	}
	// A node that breaks Flowsint's reader may still be valid in the graph, where it can be corrected.
	label, labelErr := labelOf(n.Type, values)
	if labelErr != nil {
		label = n.Label
	}
	node := GraphNode{
		EntityType: known.Name(), Properties: values.Object, ID: LabelID(n.Type, label), Keyed: known.Key() != "",
	}
	if node.Keyed {
		var stored json.RawMessage
		if node.ID, stored, err = known.Identify(json.RawMessage(values.Get(known.Key()))); err != nil {
			return GraphNode{}, err
		}
		values.Set(known.Key(), string(stored))
	}
	if label != n.Label {
		values.Set(LabelKey, jsonx.Quote(n.Label))
	}
	if text := values.String(); len(text) > model.MaxPropertyBytes || jsonx.Depth(text) > model.MaxNesting {
		return GraphNode{}, errors.New("its fields are past the limits of 1 MiB and 32 levels")
	}
	return node, nil
}

// coerceFields makes the fields fit the node's type, as Flowsint's reader does. It converts text that spells
// a number or a boolean, which is what the page's forms send, and drops an optional field that is still invalid.
func (n Node) coerceFields() (*schemas.Type, fields, error) {
	known, ok := builtins.Lookup(n.Type)
	if !ok {
		return nil, fields{}, fmt.Errorf("its type %s is not built into Flowsint", model.Quoted(n.Type))
	}
	values, untried := fields{jsonx.ParseObject(n.Fields.String())}, map[string][]string{}
	for {
		fieldErr, failed := errors.AsType[*schemas.FieldError](known.Check(json.RawMessage(values.String())))
		if !failed {
			return known, values, nil
		}
		name := fieldErr.Field[:strings.IndexAny(fieldErr.Field+".", ".[")]
		if _, seen := untried[name]; !seen {
			untried[name] = conversions(values.Get(name))
		}
		switch {
		case len(untried[name]) > 0:
			values.Set(name, untried[name][0])
			untried[name] = untried[name][1:]
		case slices.Contains(known.Required(), name) || values.Get(name) == "":
			return nil, fields{}, fieldErr
		default:
			values.Set(name, "")
		}
	}
}

// conversions returns the number and the boolean, as JSON, that a value can be read as.
func conversions(raw string) (others []string) {
	text := raw
	if jsonx.IsString(raw) {
		text = jsonx.Unquote(raw)
		if number := strings.TrimSpace(text); jsonx.IsNumber(number) && json.Valid([]byte(number)) {
			others = append(others, number)
		}
	}
	switch strings.ToLower(text) {
	case "1", "true", "t", "yes", "y", "on":
		others = append(others, "true")
	case "0", "false", "f", "no", "n", "off":
		others = append(others, "false")
	}
	return others
}
