// Package hosts writes the server's config for each known MCP host, and installs the skill where a host looks for
// it.
package hosts

import (
	"fmt"
	"strings"
)

const (
	// ServerName names the server in a host's config, and the skill.
	ServerName    = "graph-conductor"
	tokenVariable = "GRAPH_CONDUCTOR_TOKEN"
)

// Host is a program that runs MCP servers.
type Host struct {
	Name string
	// file tells the user where the host's config belongs.
	file   string
	encode func(server) string
	// stdioType is the "type" of a stdio server, if the host has that key.
	stdioType string
	// remote returns the host's entry for an HTTP server, and a note on how to give the host the token.
	remote func(url string) (server, string)
	// userSkills and projectSkills are the host's skill folders, relative to the home folder and to a project. They
	// are empty if the host has none.
	userSkills, projectSkills string
}

var known = []Host{
	{
		Name: "claude-code", file: ".mcp.json in the project", encode: mcpServersJSON, stdioType: "stdio",
		userSkills: ".claude/skills", projectSkills: ".claude/skills",
		remote: func(url string) (server, string) {
			return server{Type: "http", URL: url, Headers: bearer("${" + tokenVariable + "}")}, tokenVariableNote
		},
	},
	{
		Name: "claude-desktop", file: "claude_desktop_config.json (Settings, Developer, Edit Config)",
		encode: mcpServersJSON, remote: bridgeEntry,
	},
	{
		Name: "codex", file: "~/.codex/config.toml, or .codex/config.toml in a trusted project", encode: codexTOML,
		userSkills: ".agents/skills", projectSkills: ".agents/skills",
		remote: func(url string) (server, string) {
			return server{URL: url, TokenVariable: tokenVariable}, tokenVariableNote
		},
	},
	{
		Name: "cursor", file: "~/.cursor/mcp.json, or .cursor/mcp.json in the project",
		encode: mcpServersJSON, stdioType: "stdio",
		userSkills: ".cursor/skills", projectSkills: ".cursor/skills",
		remote: func(url string) (server, string) {
			return server{URL: url, Headers: bearer("${env:" + tokenVariable + "}")}, tokenVariableNote
		},
	},
	{
		Name: "gemini", file: "~/.gemini/settings.json, or .gemini/settings.json in the project",
		encode:     mcpServersJSON,
		userSkills: ".gemini/skills", projectSkills: ".gemini/skills",
		remote: func(url string) (server, string) {
			return server{HTTPURL: url, Headers: bearer("${" + tokenVariable + "}")}, tokenVariableNote
		},
	},
	{
		Name: "inspector", file: "a file for 'mcp-inspector --config FILE --server " + ServerName + "'",
		encode: mcpServersJSON, stdioType: "stdio",
		remote: func(url string) (server, string) {
			return server{Type: "http", URL: url},
				`Give Inspector the token with --header "Authorization: Bearer TOKEN".`
		},
	},
	{
		Name: "vscode", file: ".vscode/mcp.json in the project", encode: vscodeJSON, stdioType: "stdio",
		userSkills: ".copilot/skills", projectSkills: ".github/skills",
		remote: func(url string) (server, string) {
			return server{Type: "http", URL: url, Headers: bearer("${input:" + tokenInput + "}")},
				"VS Code asks for the token."
		},
	},
	{
		Name: "windsurf", file: "~/.codeium/windsurf/mcp_config.json", encode: mcpServersJSON,
		userSkills: ".codeium/windsurf/skills", projectSkills: ".windsurf/skills",
		remote: func(url string) (server, string) {
			return server{ServerURL: url, Headers: bearer("${env:" + tokenVariable + "}")}, tokenVariableNote
		},
	},
}

const tokenVariableNote = "Start the host with the token in " + tokenVariable + "."

func bearer(token string) map[string]string {
	return map[string]string{"Authorization": "Bearer " + token}
}

// Names lists the hosts.
func Names() (names []string) {
	for _, host := range known {
		names = append(names, host.Name)
	}
	return names
}

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

// Find returns the named host. It ignores letter case, spaces, hyphens and underscores, so "VS Code" finds vscode.
func Find(name string) (Host, error) {
	for _, host := range known {
		if strings.EqualFold(separators.Replace(name), separators.Replace(host.Name)) {
			return host, nil
		}
	}
	return Host{}, fmt.Errorf("there is no host %q: use one of %s", name, strings.Join(Names(), ", "))
}
