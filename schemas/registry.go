package schemas

import (
	"maps"
	"slices"
	"strings"
)

// Registry is the set of types that a workspace knows. It is immutable.
type Registry struct {
	own map[string]*Type
}

// NewRegistry returns the built-in types plus these. A built-in wins over an own type of the same name,
// and a later own type over an earlier one.
func NewRegistry(own ...*Type) *Registry {
	registry := &Registry{own: make(map[string]*Type, len(own))}
	for _, t := range own {
		registry.own[t.prefix] = t
	}
	return registry
}

// Lookup finds a type by its name in any letter case.
func (r *Registry) Lookup(name string) (*Type, bool) {
	name = strings.ToLower(name)
	if t, found := builtins()[name]; found {
		return t, true
	}
	t, found := r.own[name]
	return t, found
}

// All returns every type, sorted by name without regard to letter case.
func (r *Registry) All() []*Type {
	all := map[string]*Type{}
	maps.Copy(all, r.own)
	maps.Copy(all, builtins())
	return slices.SortedFunc(maps.Values(all), func(a, b *Type) int { return strings.Compare(a.prefix, b.prefix) })
}

// CanonicalID normalises an id of the form "<type>:<key>" and returns its type.
// If the prefix is no keyed type or the key is invalid, it returns the id unchanged and nil. It is idempotent.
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
