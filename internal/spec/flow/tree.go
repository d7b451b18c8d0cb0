package flow

import (
	"strconv"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// tree is a JSON value that is parsed lazily. Only the objects and arrays along a requested path are split, and
// each only once.
type tree struct {
	raw       string // "" for a missing value
	children  map[string]*tree
	canonical string // caches jsonx.Canonical(raw)
}

func newTree(value jsonx.Value) *tree { return &tree{raw: strings.TrimSpace(string(value))} }

// at follows a dotted path, in which digits index an array.
func (t *tree) at(path string) *tree {
	for step := range strings.SplitSeq(path, ".") {
		if t.children == nil {
			t.split()
		}
		t = t.children[step]
		if t == nil {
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
