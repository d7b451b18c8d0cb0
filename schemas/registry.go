package schemas

import (
	"maps"
	"slices"
	"strings"
)

// Registry is the set of types that a workspace knows. It is immutable.
type Registry struct {
	custom map[string]*Type
}

// NewRegistry returns a registry of the built-in types and the given custom types. Where names are the same, a
// built-in type wins over a custom type, and a later custom type over an earlier one.
func NewRegistry(custom ...*Type) *Registry {
	registry := &Registry{custom: make(map[string]*Type, len(custom))}
	for _, t := range custom {
		registry.custom[t.prefix] = t
	}
	return registry
}

// Lookup finds a type by its name in any letter case.
func (r *Registry) Lookup(name string) (*Type, bool) {
	name = strings.ToLower(name)
	if t, found := builtins()[name]; found {
		return t, true
	}
	t, found := r.custom[name]
	return t, found
}

// All returns every type, sorted by name without regard to letter case.
func (r *Registry) All() []*Type {
	all := map[string]*Type{}
	maps.Copy(all, r.custom)
	maps.Copy(all, builtins())
	return slices.SortedFunc(maps.Values(all), func(a, b *Type) int { return strings.Compare(a.prefix, b.prefix) })
}

// CanonicalID normalises an id of the form "<type>:<key>" and returns its type.
// If the prefix names no type with a key, or the key is invalid, it returns the id unchanged and nil.
// Normalising its result again changes nothing.
func (r *Registry) CanonicalID(id string) (canonical string, t *Type) {
	name, key, found := strings.Cut(id, ":")
	if !found {
		return id, nil
	}
	t, found = r.Lookup(strings.TrimSpace(name))
	if !found || t.Key() == "" {
		return id, nil
	}
	if t.isShortened(key) {
		return t.prefix + ":" + key, t
	}
	normal, err := t.key.apply(key)
	switch {
	case err != nil:
		return id, nil
	case name == t.prefix && normal == key && t.fits(key):
		return id, t
	default:
		return t.id(normal), t
	}
}
