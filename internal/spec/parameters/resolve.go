package parameters

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Resolve returns a value for every declared parameter: the given value, or else that of the parameter that
// controls it, or else the default. An optional parameter with none of these is null, which templates treat as
// missing.
func Resolve(
	uses map[string]Use, definitions map[string]*Definition, given map[string]jsonx.Value,
) (map[string]jsonx.Value, error) {
	if err := CheckUses(uses); err != nil {
		return nil, err
	}
	if err := checkGiven(uses, given); err != nil {
		return nil, err
	}
	r := resolver{uses, definitions, given, make(map[string]jsonx.Value, len(uses))}
	for _, name := range slices.Sorted(maps.Keys(uses)) {
		if err := r.resolve(name); err != nil {
			return nil, err
		}
	}
	return r.values, nil
}

func checkGiven(uses map[string]Use, given map[string]jsonx.Value) error {
	size := 0
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if _, declared := uses[name]; !declared {
			return fmt.Errorf("%s is not a declared parameter; %s",
				document.MemberPath("parameters", name), document.Nearest(name, slices.Sorted(maps.Keys(uses))))
		}
		size += len(given[name])
	}
	if size > document.MaxBytes {
		return errors.New("parameters are larger than 1 MiB; send large values as input")
	}
	return nil
}

type resolver struct {
	uses          map[string]Use
	definitions   map[string]*Definition
	given, values map[string]jsonx.Value
}

func (r resolver) resolve(name string) error {
	if r.values[name] != nil {
		return nil
	}
	use, path := r.uses[name], "parameters."+name
	definition := r.definition(use.Type)
	if definition == nil {
		known := append(slices.Sorted(maps.Keys(r.definitions)), builtIn...)
		return fmt.Errorf("%s has the type %s, which is not defined; define it, or use another: %s",
			path, document.Quote(use.Type), document.Nearest(use.Type, known))
	}
	raw := document.NonNull(r.given[name])
	if raw == "" && use.ControlledBy != "" {
		if err := r.resolve(use.ControlledBy); err != nil {
			return err
		}
		raw = document.NonNull(r.values[use.ControlledBy])
		if raw != "" {
			path += ", which takes the value of " + use.ControlledBy + ","
		}
	}
	raw = cmp.Or(raw, document.NonNull(use.Default), document.NonNull(definition.Default))
	if raw == "" && (use.Required || definition.Required) {
		return fmt.Errorf("%s is required and has no default; give it a value of the type %s",
			path, document.Quote(use.Type))
	}
	if raw == "" {
		r.values[name] = jsonx.Value("null")
		return nil
	}
	raw, err := definition.checkValue(raw)
	if err != nil {
		return fmt.Errorf("%s %w", path, err)
	}
	r.values[name] = jsonx.Value(raw)
	return nil
}

// definition returns the named type, or nil. A built-in type wins over a stored type of the same name.
func (r resolver) definition(name string) *Definition {
	if slices.Contains(builtIn, name) {
		return &Definition{Type: name}
	}
	return r.definitions[name]
}
