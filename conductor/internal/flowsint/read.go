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

// KeyField returns the field that identifies a node of a built-in type, or "".
func KeyField(nodeType string) string {
	if known, ok := builtins.Lookup(nodeType); ok {
		return known.Key()
	}
	return ""
}

// Knows reports whether a type is built into Flowsint.
func Knows(nodeType string) bool {
	_, ok := builtins.Lookup(nodeType)
	return ok
}

// Check returns the label that Flowsint derives from a node's fields, or why its reader would fail on them.
func (n Node) Check() (label string, err error) {
	_, values, err := n.fit()
	if err != nil {
		return "", err
	}
	return labelOf(n.Type, values)
}

// Reading is a sketch's node in the graph's terms.
type Reading struct {
	EntityType string
	Properties *jsonx.Object
	// ID follows from the natural key if Keyed, and else from the label.
	ID    string
	Keyed bool
}

// Read returns a node as the graph would hold it, or why the graph cannot.
func (n Node) Read() (Reading, error) {
	known, values, err := n.fit()
	if err != nil {
		return Reading{}, err
	}
	// A node that breaks Flowsint's reader may still fit the graph, and be mended there.
	label, invalid := labelOf(n.Type, values)
	if invalid != nil {
		label = n.Label
	}
	reading := Reading{EntityType: known.Name(), Properties: values.Object, ID: LabelID(n.Type, label), Keyed: known.Key() != ""}
	if reading.Keyed {
		var stored json.RawMessage
		if reading.ID, stored, err = known.Identify(json.RawMessage(values.Get(known.Key()))); err != nil {
			return Reading{}, err
		}
		values.Set(known.Key(), string(stored))
	}
	if label != n.Label {
		values.Set(LabelKey, jsonx.Quote(n.Label))
	}
	if text := values.String(); len(text) > model.MaxPropertyBytes || jsonx.Depth(text) > model.MaxNesting {
		return Reading{}, errors.New("its fields are past the limits of 1 MiB and 32 levels")
	}
	return reading, nil
}

// fit treats fields as Flowsint's reader does: it converts text that spells a number or a truth
// value, as the page's forms send it, and drops an optional field that is still wrong.
func (n Node) fit() (*schemas.Type, fields, error) {
	known, ok := builtins.Lookup(n.Type)
	if !ok {
		return nil, fields{}, fmt.Errorf("its type %s is not built into Flowsint", model.Quoted(n.Type))
	}
	values, untried := fields{jsonx.ParseObject(n.Fields.String())}, map[string][]string{}
	for {
		fault, faulty := errors.AsType[*schemas.FieldError](known.Check(json.RawMessage(values.String())))
		if !faulty {
			return known, values, nil
		}
		name := fault.Field[:strings.IndexAny(fault.Field+".", ".[")]
		if _, met := untried[name]; !met {
			untried[name] = conversions(values.Get(name))
		}
		switch {
		case len(untried[name]) > 0:
			values.Set(name, untried[name][0])
			untried[name] = untried[name][1:]
		case slices.Contains(known.Required(), name) || values.Get(name) == "":
			return nil, fields{}, fault
		default:
			values.Set(name, "")
		}
	}
}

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
