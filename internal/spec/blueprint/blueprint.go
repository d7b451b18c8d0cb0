// Package blueprint reads TrustGraph's flow blueprints, in all three of their dialects, and expands
// them into named processors and queues. It does no I/O.
package blueprint

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
)

// Blueprint is a template of processors that are wired together by the names of their queues.
type Blueprint struct {
	Description string
	Tags        []string
	Parameters  map[string]parameters.Use

	processors []template
	interfaces map[string]Interface
}

const (
	maxProcessors = 500
	maxInterfaces = 500
	maxQueues     = 2000
	longestName   = 512
)

// file is a blueprint as written. Later dialects call the section class "blueprint".
type file struct {
	Class       map[string]jsonx.Value    `json:"class"`
	Blueprint   map[string]jsonx.Value    `json:"blueprint"`
	Flow        map[string]jsonx.Value    `json:"flow"`
	Interfaces  map[string]writtenPort    `json:"interfaces"`
	Parameters  map[string]parameters.Use `json:"parameters"`
	Description string                    `json:"description"`
	Tags        []string                  `json:"tags"`
}

// Parse reads a blueprint from JSON or YAML, and finds every fault that does not depend on values.
func Parse(text []byte) (*Blueprint, error) {
	raw, err := document.Read(text)
	if err != nil {
		return nil, err
	}
	return parse(raw)
}

// ToJSON checks a blueprint and gives it as compact JSON, in the dialect that it was written in.
func ToJSON(text []byte) (jsonx.Value, error) {
	raw, err := document.Read(text)
	if err == nil {
		_, err = parse(raw)
	}
	if err != nil {
		return nil, err
	}
	return jsonx.Value(raw), nil
}

func parse(raw string) (*Blueprint, error) {
	var f file
	if faults := document.Decode(raw, "", &f); faults != nil {
		return nil, faults[0]
	}
	switch count := len(f.Class) + len(f.Blueprint) + len(f.Flow); {
	case count == 0:
		return nil, errors.New("the blueprint has no processor; add one under flow, or under class to share it")
	case count > maxProcessors || len(f.Interfaces) > maxInterfaces:
		return nil, fmt.Errorf("the blueprint has more than %d processors or %d interfaces; split it", maxProcessors, maxInterfaces)
	}
	b := &Blueprint{Description: f.Description, Tags: f.Tags, Parameters: f.Parameters, interfaces: map[string]Interface{}}
	err := cmp.Or(parameters.CheckUses(f.Parameters), b.readSection("class", f.Class), b.readSection("blueprint", f.Blueprint),
		b.readSection("flow", f.Flow), b.readInterfaces(f.Interfaces))
	if err == nil {
		err = b.checkVariables()
	}
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (b *Blueprint) readSection(section string, processors map[string]jsonx.Value) error {
	for _, name := range slices.Sorted(maps.Keys(processors)) {
		processor, err := readProcessor(section, name, string(processors[name]))
		if err != nil {
			return err
		}
		b.processors = append(b.processors, processor)
	}
	return nil
}

// checkVariables expands the blueprint with each variable standing for its own name.
func (b *Blueprint) checkVariables() error {
	values := map[string]jsonx.Value{}
	for name := range b.Parameters {
		values[name] = jsonx.Value(jsonx.Quote("{" + name + "}"))
	}
	_, err := b.Expand("{workspace}", "{id}", "{class}", values)
	return err
}
