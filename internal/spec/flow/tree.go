package flow

import (
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// tree is JSON that is split only where a path leads, and only once, however many paths are read.
type tree struct {
	raw       string // "" for a missing value
	children  map[string]*tree
	canonical string
}

func newTree(value jsonx.Value) *tree { return &tree{raw: strings.TrimSpace(string(value))} }

// at follows a dotted path, in which digits index an array.
func (t *tree) at(path string) *tree {
	for step := range strings.SplitSeq(path, ".") {
		if t.children == nil {
			t.split()
		}
		if t = t.children[step]; t == nil {
			return &tree{}
		}
	}
	return t
}

func (t *tree) split() {
	t.children = map[string]*tree{}
	switch {
	case jsonx.IsObject(t.raw):
		for name, value := range jsonx.Members(t.raw) {
			t.children[name] = &tree{raw: value}
		}
	case jsonx.IsArray(t.raw):
		for element := range jsonx.Elements(t.raw) {
			t.children[strconv.Itoa(len(t.children))] = &tree{raw: element}
		}
	}
}

func (t *tree) equals(raw string) bool {
	if t.canonical == "" {
		t.canonical = jsonx.Canonical(t.raw)
	}
	return t.raw != "" && t.canonical == jsonx.Canonical(raw)
}
