package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"graphconductor/internal/base/jsonx"
)

func fromYAML(text []byte) (string, error) {
	root, err := singleDocument(text)
	if err != nil {
		return "", err
	}
	converter := converter{budget: 2 * MaxBytes}
	raw, err := converter.value(root, 0)
	if len(raw) > MaxBytes {
		return "", ErrTooLarge
	}
	return raw, err
}

// singleDocument returns the root node of the only YAML document in text. Empty documents are skipped.
func singleDocument(text []byte) (*yaml.Node, error) {
	var root *yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var next yaml.Node
		switch err := decoder.Decode(&next); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, errEmpty
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, fmt.Errorf("the document is neither JSON nor YAML: %s; "+
				"indent with spaces, and quote text that holds a colon or starts with {, * or @",
				Truncate(strings.TrimPrefix(err.Error(), "yaml: "), 200))
		case len(next.Content) == 0 || isBlank(next.Content[0]):
		case root != nil:
			return nil, errorAt(next.Content[0], "starts a second YAML document; give one at a time")
		default:
			root = next.Content[0]
		}
	}
}

func isBlank(node *yaml.Node) bool { return node.ShortTag() == "!!null" && node.Value == "" }

func errorAt(node *yaml.Node, problem string) error {
	return fmt.Errorf("line %d %s", node.Line, problem)
}

// converter turns YAML nodes into JSON. Each visit to a node is charged to budget, so aliases cannot expand without
// limit.
type converter struct{ budget int }

func (c *converter) value(node *yaml.Node, depth int) (string, error) {
	c.budget -= 1 + len(node.Value)
	if c.budget < 0 {
		return "", errors.New("the document is larger than 1 MiB once its YAML aliases are expanded; use fewer aliases")
	}
	if node.Kind == yaml.ScalarNode {
		return scalar(node)
	}
	if node.Kind == yaml.AliasNode {
		return c.value(node.Alias, depth)
	}
	if depth >= MaxDepth {
		return "", errTooDeep
	}
	if node.Kind == yaml.MappingNode {
		return c.mapping(node, depth+1)
	}
	elements := make([]string, len(node.Content))
	for i, child := range node.Content {
		var err error
		if elements[i], err = c.value(child, depth+1); err != nil {
			return "", err
		}
	}
	return jsonx.Array(elements), nil
}

func (c *converter) mapping(node *yaml.Node, depth int) (string, error) {
	// YAML reads an unquoted {name} as a mapping with one key and no value.
	if node.Style&yaml.FlowStyle != 0 && len(node.Content) == 2 && isBlank(node.Content[1]) {
		return "", errorAt(node, "has a placeholder that YAML reads as an object; put it in quotes")
	}
	object, written := jsonx.ParseObject(""), map[string]bool{}
	for i := 0; i < len(node.Content); i += 2 {
		key := node.Content[i]
		if key.Kind != yaml.ScalarNode {
			return "", errorAt(key, "has a key that is not text; put it in quotes")
		}
		if written[key.Value] {
			return "", errorAt(key, "gives the key "+Quote(key.Value)+" twice; keep one")
		}
		written[key.Value] = true
		c.budget -= len(key.Value)
		value, err := c.value(node.Content[i+1], depth)
		if err != nil {
			return "", err
		}
		if key.ShortTag() != "!!merge" {
			object.Set(key.Value, value)
		} else if !merge(object, value) {
			return "", errorAt(key, "merges something that is not a mapping; give << an alias of one")
		}
	}
	return object.String(), nil
}

// merge applies YAML's << key, which never replaces a member.
func merge(into *jsonx.Object, source string) bool {
	if !jsonx.IsArray(source) {
		source = "[" + source + "]"
	}
	for mapping := range jsonx.Elements(source) {
		if !jsonx.IsObject(mapping) {
			return false
		}
		for name, value := range jsonx.Members(mapping) {
			if into.Get(name) == "" {
				into.Set(name, value)
			}
		}
	}
	return true
}

func scalar(node *yaml.Node) (string, error) {
	tag := node.ShortTag()
	switch {
	case node.Style == 0 && IsNumber(node.Value): // also those too large for the YAML library
		return node.Value, nil
	case tag == "!!null":
		return "null", nil
	case tag == "!!bool" && (strings.EqualFold(node.Value, "true") || strings.EqualFold(node.Value, "false")):
		return strings.ToLower(node.Value), nil
	case tag == "!!int" || tag == "!!float":
		return number(node)
	case tag == "!!str" || tag == "!!timestamp" || tag == "!!merge":
		return jsonx.Quote(node.Value), nil
	}
	return "", errorAt(node, "has the YAML tag "+Quote(tag)+", which JSON cannot hold; remove it, or quote the text")
}

var looseDecimal = regexp.MustCompile(`^(?:\+|(-))?(\d*)(?:\.|(\.\d+))?([eE][-+]?\d+)?$`)

// number converts a YAML number to JSON. It accepts +1, .5 and 5. but not 010 or 0x10, which YAML versions read
// differently and which may be meant as ids.
func number(node *yaml.Node) (string, error) {
	if parts := looseDecimal.FindStringSubmatch(node.Value); parts != nil && parts[2]+parts[3] != "" {
		if parts[2] == "" {
			parts[2] = "0"
		}
		if raw := strings.Join(parts[1:], ""); json.Valid([]byte(raw)) {
			return raw, nil
		}
	}
	return "", errorAt(node,
		"has the ambiguous number "+Quote(node.Value)+"; write it in plain decimal, or in quotes if it is text")
}
