package resources

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"graphconductor/conductor"
)

const (
	scheme        = "conductor://"
	workspacesURI = scheme + "workspaces"
	// maxURIBytes leaves room for the longest id, escaped, and a cursor.
	maxURIBytes = 8 << 10
)

// address is a parsed URI. The order of the parameters does not affect it, so it can be compared with ==.
type address struct {
	// kind and workspace are unset for conductor://workspaces.
	kind      *kind
	workspace string
	id        string
	// literalID is the id before percent-decoding, where that differs.
	literalID string
	// query holds the parameters, sorted.
	query string
}

// textParameters are the parameters that are not whole numbers.
var textParameters = []string{"cursor", "agent_id", "node_id"}

func (r *Resources) parseAddress(uri string) (address, error) {
	if len(uri) > maxURIBytes {
		return address{}, conductor.Refuse(conductor.LimitExceeded, "Use a URI from resources/list.",
			"the URI is past the limit of %d bytes", maxURIBytes)
	}
	rest := strings.TrimPrefix(uri, scheme)
	if name, query, _ := strings.Cut(rest, "?"); scheme+strings.TrimSuffix(name, "/") == workspacesURI {
		return address{}.withQuery(query)
	}
	workspace, rest, _ := strings.Cut(rest, "/")
	name := rest
	if end := strings.IndexAny(rest, "/?"); end >= 0 {
		name = rest[:end]
	}
	rest = strings.TrimPrefix(rest[len(name):], "/")
	hasID := rest != "" && rest[0] != '?'
	at := address{workspace: workspace, kind: r.findKind(name, hasID)}
	switch {
	case at.kind == nil || workspace == "":
		return at, r.unknownResource()
	case hasID:
		return at.withID(rest)
	}
	return at.withQuery(strings.TrimPrefix(rest, "?"))
}

func (r *Resources) unknownResource() error {
	paths := make([]string, len(r.kinds))
	for i, k := range r.kinds {
		paths[i] = k.path()
	}
	hint := "Use " + workspacesURI + ", or " + scheme + "{workspace}/ and one of " + strings.Join(paths, ", ") + "."
	return conductor.Refuse(conductor.NotFound, hint, "the URI names no resource")
}

// withID reads an id and its parameters. An unescaped id may itself hold a "?", so what follows
// the last one is a query only if it starts with one of the resource's parameters.
func (a address) withID(text string) (address, error) {
	query := ""
	if mark := strings.LastIndexByte(text, '?'); mark >= 0 {
		if first, _, _ := strings.Cut(text[mark+1:], "="); first == "" || slices.Contains(a.parameters(), first) {
			text, query = text[:mark], text[mark+1:]
		}
	}
	a.id = text
	if decoded, err := url.PathUnescape(text); err == nil && decoded != text {
		a.id, a.literalID = decoded, text
	}
	return a.withQuery(query)
}

func (a address) parameters() []string {
	if a.kind == nil {
		return []string{"limit", "cursor"}
	}
	return append(slices.Clone(a.kind.parameters), "limit", "cursor")
}

// withQuery checks a query against the parameters that the resource takes, and stores it in sorted form.
func (a address) withQuery(query string) (address, error) {
	hint := "This resource takes " + strings.Join(a.parameters(), ", ") + "."
	values, err := url.ParseQuery(query)
	if err != nil {
		return a, conductor.Refuse(conductor.ValidationError, hint, "the URI's query is malformed: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		value := values.Get(name)
		_, notNumber := strconv.ParseUint(value, 10, 63)
		switch {
		case !slices.Contains(a.parameters(), name):
			return a, invalidParameter(name, hint, "is not a parameter")
		case len(values[name]) > 1:
			return a, invalidParameter(name, hint, "is given more than once")
		case value == "": // a form sends a blank field this way
			values.Del(name)
		case notNumber != nil && !slices.Contains(textParameters, name):
			return a, invalidParameter(name, "Correct it, or leave it out.", "must be a whole number, 0 or more")
		}
	}
	a.query = values.Encode()
	return a, nil
}

// invalidParameter refuses a URI parameter or a prompt argument. Unlike conductor.Invalid, it quotes and shortens the
// name, which may be the caller's own text.
func invalidParameter(name, hint, problem string) error {
	return conductor.Refuse(conductor.ValidationError, hint, "%.120q %s", name, problem).With("field", name)
}

func (a address) values() url.Values {
	values, _ := url.ParseQuery(a.query) // withQuery encoded it
	return values
}

// number returns the value of a numeric parameter, or nil if it is not given.
func (a address) number(name string) *int64 {
	if n, err := strconv.ParseInt(a.values().Get(name), 10, 64); err == nil {
		return &n
	}
	return nil
}

func (a address) page() conductor.Page {
	limit, _ := strconv.Atoi(a.values().Get("limit"))
	return conductor.Page{Limit: limit, Cursor: a.values().Get("cursor")}
}

// withCursor returns the address of the page that starts at cursor.
func (a address) withCursor(cursor string) address {
	values := a.values()
	values.Set("cursor", cursor)
	a.query = values.Encode()
	return a
}

// sibling returns the URI of another resource in the same workspace.
func (a address) sibling(name, id string) string {
	uri := scheme + a.workspace + "/" + name
	if id != "" {
		uri += "/" + url.PathEscape(id)
	}
	return uri
}

func (a address) String() string {
	uri := workspacesURI
	if a.kind != nil {
		uri = a.sibling(a.kind.segment, a.id)
	}
	if a.query != "" {
		uri += "?" + a.query
	}
	return uri
}
