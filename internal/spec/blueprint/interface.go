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

// Interface is where callers put work in. One that is one-way has no Response.
type Interface struct {
	Request  string `json:"request"`
	Response string `json:"response,omitempty"`
}

// writtenPort is an interface as written: a bare queue, {flow}, or {request, response}.
type writtenPort struct {
	Flow     string `json:"flow"`
	Request  string `json:"request"`
	Response string `json:"response"`
}

func (p *writtenPort) UnmarshalShorthand(queue string) { p.Flow = queue }

func (p *writtenPort) UnmarshalJSON(text []byte) error {
	if jsonx.IsString(string(text)) {
		p.UnmarshalShorthand(jsonx.Unquote(string(text)))
		return nil
	}
	type plain writtenPort
	return json.Unmarshal(text, (*plain)(p))
}

func (b *Blueprint) readInterfaces(ports map[string]writtenPort) error {
	for _, name := range slices.Sorted(maps.Keys(ports)) {
		port, path := ports[name], document.Member("interfaces", name)
		if !document.IsName(name, longestName) {
			return fmt.Errorf("%s needs a name of 1 to %d bytes without control characters", path, longestName)
		}
		if (port.Flow == "") == (port.Request == "") || port.Flow != "" && port.Response != "" {
			return fmt.Errorf("%s must be one queue, {flow}, or {request, response}", path)
		}
		b.interfaces[name] = Interface{Request: cmp.Or(port.Flow, port.Request), Response: port.Response}
	}
	return nil
}
