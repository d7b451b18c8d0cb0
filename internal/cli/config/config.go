// Package config reads the file that --config names.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"graphconductor/conductor"
)

// File is the content of a config file.
type File struct {
	Roles []conductor.Role
}

// document and role mirror the YAML. The YAML library names these types in its errors, so goTypes must list them.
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
	// EntityTypes is a yaml.Node so that an empty value can be told from a missing key.
	EntityTypes yaml.Node `yaml:"entity_types"`
}

// Load reads a YAML or JSON file, in UTF-8 or in UTF-16 with a byte order mark. An empty path gives an empty
// configuration. An unknown key is an error, since a misspelt restriction would otherwise grant more than was
// meant.
func Load(path string) (File, error) {
	if path == "" {
		return File{}, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return File{}, fmt.Errorf("read the config file: %w", err)
	}
	file, err := parse(text)
	if err != nil {
		return File{}, fmt.Errorf("config file %s: %s", path, explainYAMLError(err))
	}
	return file, nil
}

func parse(text []byte) (file File, err error) {
	var parsed document
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&parsed); err != nil && !errors.Is(err, io.EOF) {
		return File{}, err
	}
	if hasAnotherDocument(decoder) {
		return File{}, errors.New("it holds more than one document: put all roles under one roles key")
	}
	for _, name := range slices.Sorted(maps.Keys(parsed.Roles)) {
		r := parsed.Roles[name]
		types, err := r.entityTypes()
		if err != nil {
			return File{}, err
		}
		file.Roles = append(file.Roles, conductor.Role{
			Name: name, Nodes: r.Nodes, Edges: r.Edges, Bulk: r.Bulk, RevertAny: r.RevertAny,
			DefineTypes: r.DefineTypes, Admin: r.Admin, EntityTypes: types,
		})
	}
	return file, nil
}

// hasAnotherDocument reports whether the YAML has more content. It skips empty documents, such as the one after a
// closing "---".
func hasAnotherDocument(decoder *yaml.Decoder) bool {
	for {
		var next any
		if err := decoder.Decode(&next); err != nil || next != nil {
			return !errors.Is(err, io.EOF)
		}
	}
}

// entityTypes returns the role's entity types. It refuses an empty list, which looks like "no types" but would
// allow all of them.
func (r role) entityTypes() (types []string, err error) {
	if r.EntityTypes.IsZero() {
		return nil, nil
	}
	if err := r.EntityTypes.Decode(&types); err != nil {
		return nil, err
	}
	if len(types) == 0 {
		return nil, fmt.Errorf("line %d: entity_types is empty: name some types, or leave it out to allow all",
			r.EntityTypes.Line)
	}
	return types, nil
}

var (
	unknownKey = regexp.MustCompile(`field (.*) not found in type (\S+)`)
	wrongKind  = regexp.MustCompile("cannot unmarshal !!\\w+ (?:`.*` )?into (\\S+)")
	goTypes    = strings.NewReplacer(
		"<map[string]config.role>", "role names, each with its rights",
		"<config.document>", "the key roles",
		"<config.role>", "the keys nodes, edges, bulk, revert_any, define_types, admin or entity_types",
		"<[]string>", "a list in brackets", "<bool>", "true or false", "<string>", "a name",
		"cannot start any token", "cannot start any token, such as a tab or the ``` of a Markdown fence",
		"yaml: unmarshal errors:\n  ", "", "yaml: ", "")
)

// explainYAMLError rewrites an error of the YAML library, replacing the Go types that it names with what the file
// should contain.
func explainYAMLError(err error) string {
	text := unknownKey.ReplaceAllString(err.Error(), `"$1" is not known: expected <$2>`)
	if strings.Contains(text, "UTF-8") || strings.Contains(text, "control characters") {
		text += ": save the file as UTF-8"
	}
	return goTypes.Replace(wrongKind.ReplaceAllString(text, "expected <$1>"))
}
