package model

import (
	"cmp"
	"encoding/json"
	"slices"

	"graphconductor/internal/base/jsonx"
)

// Cut says which properties were left out of an entity to keep a reply small. Values are left out whole rather
// than shortened, so that a caller who writes back what it read cannot store a fragment.
type Cut struct {
	// Properties maps the names of the largest omitted properties to the start of their JSON text.
	Properties map[string]string `json:"properties"`
	// Count is the number of omitted properties, including those that Properties does not list.
	Count int `json:"count"`
	// Hint says how to read the omitted properties.
	Hint string `json:"hint"`
}

const (
	maxCutPreviews     = 8
	maxCutPreviewBytes = 80
)

// ViewWithin returns the entity with at most size bytes of properties, dropping the largest first.
func (e *Entity) ViewWithin(size int) View {
	view := e.View()
	excess := len(e.Properties) - size
	if excess <= 0 {
		return view
	}
	properties := jsonx.ParseObject(e.Properties)
	var names []string
	for name := range properties.All() {
		names = append(names, name)
	}
	weight := func(name string) int { return len(name) + len(properties.Get(name)) + len(`"":,`) }
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(weight(b), weight(a)) })
	view.Cut = &Cut{
		Properties: map[string]string{},
		Hint:       `Left out for size. read_node_with_version with properties: [names] or ["*"] gives them whole.`,
	}
	for _, name := range names {
		if excess <= 0 {
			break
		}
		view.Cut.Count++
		if view.Cut.Count <= maxCutPreviews {
			view.Cut.Properties[Excerpt(name, MaxIDBytes)] = Excerpt(properties.Get(name), maxCutPreviewBytes)
		}
		excess -= weight(name)
		properties.Set(name, "")
	}
	view.Properties = json.RawMessage(properties.String())
	return view
}

// PrefixWithin returns the longest prefix of items whose JSON takes at most size bytes, and never
// less than one item.
func PrefixWithin[T any](items []T, size int) []T {
	if len(items) <= 1 {
		return items
	}
	for i := range items {
		size -= len(jsonx.Encode(items[i])) + 1
		if size < 0 {
			return items[:max(i, 1)]
		}
	}
	return items
}
