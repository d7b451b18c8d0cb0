package blueprint

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Interface names the queue to which callers send work, and the queue on which they get replies. A one-way
// interface has no Response.
type Interface struct {
	Request  string `json:"request"`
	Response string `json:"response,omitempty"`
}

// rawInterface is an interface as written: a bare queue, {flow}, or {request, response}.
type rawInterface struct {
	Flow     string `json:"flow"`
	Request  string `json:"request"`
	Response string `json:"response"`
}

func (p *rawInterface) UnmarshalShorthand(queue string) { p.Flow = queue }

func (p *rawInterface) UnmarshalJSON(text []byte) error {
	if jsonx.IsString(string(text)) {
		p.UnmarshalShorthand(jsonx.Unquote(string(text)))
		return nil
	}
	type plain rawInterface
	return json.Unmarshal(text, (*plain)(p))
}

func (b *Blueprint) readInterfaces(interfaces map[string]rawInterface) error {
	b.interfaces = map[string]Interface{}
	for _, name := range slices.Sorted(maps.Keys(interfaces)) {
		given, path := interfaces[name], document.MemberPath("interfaces", name)
		if !document.IsName(name, maxNameBytes) {
			return fmt.Errorf("%s needs a name of 1 to %d bytes without control characters", path, maxNameBytes)
		}
		if (given.Flow == "") == (given.Request == "") || given.Flow != "" && given.Response != "" {
			return fmt.Errorf("%s must be one queue, {flow}, or {request, response}", path)
		}
		b.interfaces[name] = Interface{Request: cmp.Or(given.Flow, given.Request), Response: given.Response}
	}
	return nil
}
