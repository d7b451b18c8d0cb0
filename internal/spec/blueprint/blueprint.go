// Package blueprint reads TrustGraph's flow blueprints, in all three of their dialects, and expands them into named
// processors and queues. It does no I/O.
package blueprint

import (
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
	maxNameBytes  = 512
)

// file is a blueprint as written. Later dialects use the key "blueprint" for the section "class".
type file struct {
	Class       map[string]jsonx.Value    `json:"class"`
	Blueprint   map[string]jsonx.Value    `json:"blueprint"`
	Flow        map[string]jsonx.Value    `json:"flow"`
	Interfaces  map[string]rawInterface   `json:"interfaces"`
	Parameters  map[string]parameters.Use `json:"parameters"`
	Description string                    `json:"description"`
	Tags        []string                  `json:"tags"`
}

// Parse reads a blueprint from JSON or YAML. It makes every check that does not need the parameters' values.
func Parse(text []byte) (*Blueprint, error) {
	raw, err := document.Read(text)
	if err != nil {
		return nil, err
	}
	return parse(raw)
}

// ToJSON checks a blueprint and returns it as compact JSON, in the dialect that it was written in.
func ToJSON(text []byte) (jsonx.Value, error) {
	raw, err := document.Read(text)
	if err != nil {
		return nil, err
	}
	if _, err := parse(raw); err != nil {
		return nil, err
	}
	return jsonx.Value(raw), nil
}

func parse(raw string) (*Blueprint, error) {
	var f file
	if errs := document.Decode(raw, "", &f); errs != nil {
		return nil, errs[0]
	}
	switch count := len(f.Class) + len(f.Blueprint) + len(f.Flow); {
	case count == 0:
		return nil, errors.New("the blueprint has no processor; add one under flow, or under class to share it")
	case count > maxProcessors || len(f.Interfaces) > maxInterfaces:
		return nil, fmt.Errorf("the blueprint has more than %d processors or %d interfaces; split it",
			maxProcessors, maxInterfaces)
	}
	if err := parameters.CheckUses(f.Parameters); err != nil {
		return nil, err
	}
	b := &Blueprint{Description: f.Description, Tags: f.Tags, Parameters: f.Parameters}
	if err := b.readSection("class", f.Class); err != nil {
		return nil, err
	}
	if err := b.readSection("blueprint", f.Blueprint); err != nil {
		return nil, err
	}
	if err := b.readSection("flow", f.Flow); err != nil {
		return nil, err
	}
	if err := b.readInterfaces(f.Interfaces); err != nil {
		return nil, err
	}
	if err := b.checkVariables(); err != nil {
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

// checkVariables finds misused variables with a trial expansion, in which each variable's value is its own name.
func (b *Blueprint) checkVariables() error {
	values := map[string]jsonx.Value{}
	for name := range b.Parameters {
		values[name] = jsonx.Value(jsonx.Quote("{" + name + "}"))
	}
	_, err := b.Expand("{workspace}", "{id}", "{class}", values)
	return err
}
