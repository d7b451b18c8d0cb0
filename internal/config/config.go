// Package config reads the file that --config names.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"go.yaml.in/yaml/v3"

	"graphconductor/conductor"
)

// File is the configuration.
type File struct {
	Roles []conductor.Role
}

type document struct {
	Roles map[string]role `yaml:"roles"`
}

type role struct {
	Nodes       []string `yaml:"nodes"`
	Edges       []string `yaml:"edges"`
	Bulk        bool     `yaml:"bulk"`
	RevertAny   bool     `yaml:"revert_any"`
	DefineTypes bool     `yaml:"define_types"`
	Admin       bool     `yaml:"admin"`
	EntityTypes []string `yaml:"entity_types"`
}

// Load reads YAML or JSON, in UTF-8 or marked UTF-16. No path is an empty configuration.
// An unknown key is an error, since a misspelt limit would otherwise grant more than was meant.
func Load(path string) (File, error) {
	if path == "" {
		return File{}, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return File{}, fmt.Errorf("read the config file: %w", err)
	}
	var parsed document
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&parsed); err != nil && !errors.Is(err, io.EOF) {
		return File{}, fmt.Errorf("config file %s: %w", path, err)
	}
	var file File
	for _, name := range slices.Sorted(maps.Keys(parsed.Roles)) {
		r := parsed.Roles[name]
		file.Roles = append(file.Roles, conductor.Role{
			Name: name, Nodes: r.Nodes, Edges: r.Edges, Bulk: r.Bulk, RevertAny: r.RevertAny,
			DefineTypes: r.DefineTypes, Admin: r.Admin, EntityTypes: r.EntityTypes,
		})
	}
	return file, nil
}
