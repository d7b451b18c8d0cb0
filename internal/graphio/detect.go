package graphio

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// startsAsJSON matches the start of an object, or of a list that is empty or holds objects. It does not match
// a title or a defanged address in square brackets.
var startsAsJSON = regexp.MustCompile(`^(\{|\[\s*[{\]])`)

// detect recognises a format from the start of a file, which may be cut off anywhere.
func detect(head string) (*Format, error) {
	switch text := strings.TrimSpace(head); {
	case text == "":
		return nil, errors.New("it is empty")
	case strings.HasPrefix(text, "```json"), strings.HasPrefix(text, "```xml"):
		return nil, errors.New("line 1: it is inside a Markdown code block: remove the lines of backticks")
	case startsAsJSON.MatchString(text):
		return detectJSON(gjson.Parse(text))
	case strings.HasPrefix(text, "<") && !isIndicator(strings.SplitN(text, "\n", 2)[0]):
		return graphMLFormat, nil
	}
	if _, found := findHeader(head, 2); found {
		return csvFormat, nil
	}
	for line := range strings.Lines(head) {
		if isIndicator(line) {
			return indicatorsFormat, nil
		}
	}
	return nil, errors.New("line 1: this is not JSON, GraphML, a list of indicators, or CSV with a known header. " +
		knownHeaders)
}

func detectJSON(root gjson.Result) (*Format, error) {
	if root.IsArray() {
		root = root.Get("0")
	}
	has := func(paths ...string) bool {
		return slices.ContainsFunc(paths, func(path string) bool { return root.Get(path).Exists() })
	}
	switch kind := strings.ToLower(root.Get("type").Str); {
	case kind == "entity" || kind == "relation" || has("entityType", "relationType"):
		return memoryFormat, nil
	case kind == "bundle" || has("objects") || isSTIXID(root.Get("id").Str, kind):
		return stixFormat, nil
	case has("nodes.0.entity_type", "edges.0.edge_type", "edges.0.source_id"):
		return jsonFormat, nil
	case has("sketch", "exported_at", "graph.nodes", "graph.edges", "graph.rels", "edges.0.source", "edges.0.from",
		"nodes.0.nodeType", "nodes.0.nodeLabel", "nodes.0.data", "nodes.0.label", "nodes.0.type"):
		return flowsintFormat, nil
	case has("nodes", "edges"):
		return jsonFormat, nil
	}
	return nil, errors.New(`line 1: this JSON has no "nodes" or "edges", no STIX "objects", and no memory entities`)
}
