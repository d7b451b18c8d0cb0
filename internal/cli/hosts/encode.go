package hosts

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/present/termtext"
)

// server is a server's entry in a host's config. It has the keys of all hosts, and each host uses some of them.
type server struct {
	Type          string            `json:"type,omitempty"`
	Command       string            `json:"command,omitempty"`
	Args          []string          `json:"args,omitempty"`
	Env           map[string]string `json:"env,omitempty"`
	URL           string            `json:"url,omitempty"`
	HTTPURL       string            `json:"httpUrl,omitempty"`
	ServerURL     string            `json:"serverUrl,omitempty"`
	Headers       map[string]string `json:"headers,omitempty"`
	TokenVariable string            `json:"-"`
}

const tokenInput = ServerName + "-token"

func mcpServersJSON(s server) string {
	return indented(map[string]any{"mcpServers": map[string]server{ServerName: s}})
}

func vscodeJSON(s server) string {
	file := map[string]any{"servers": map[string]server{ServerName: s}}
	if s.Headers != nil {
		file["inputs"] = []map[string]any{{
			"type":        "promptString",
			"id":          tokenInput,
			"description": "The token from 'graph-conductor agent add'",
			"password":    true,
		}}
	}
	return indented(file)
}

func indented(value any) string {
	var text bytes.Buffer
	_ = json.Indent(&text, []byte(literal(value)), "", "  ") // cannot fail on JSON that was just encoded
	return text.String() + "\n"
}

// literal encodes a value as JSON with every control character escaped. For strings and lists of strings, the
// result is valid TOML too.
func literal(value any) string { return termtext.SafeJSON(jsonx.Encode(value)) }

// codexTOML writes one table without a header for its parent table, so that it can be appended to any config.
func codexTOML(s server) string {
	table := "[mcp_servers." + ServerName + "]\n"
	if s.URL != "" {
		return table + fmt.Sprintf("url = %s\nbearer_token_env_var = %s\n", literal(s.URL), literal(s.TokenVariable))
	}
	table += fmt.Sprintf("command = %s\nargs = %s\n", literal(s.Command), literal(s.Args))
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(s.Env)) {
		pairs = append(pairs, name+" = "+literal(s.Env[name]))
	}
	if len(pairs) > 0 {
		table += "env = { " + strings.Join(pairs, ", ") + " }\n"
	}
	return table
}
