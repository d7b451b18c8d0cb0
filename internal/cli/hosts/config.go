package hosts

import (
	"errors"
	"maps"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/adrg/xdg"

	"graphconductor/internal/base/netx"
)

// Config is the text of a host's config, with notes for the user.
type Config struct {
	Text  string
	Notes []string
}

func (h Host) config(s server, notes ...string) Config {
	return Config{Text: h.encode(s), Notes: append([]string{"Merge this into " + h.file + "."}, notes...)}
}

// Stdio returns the config with which the host starts a server. env holds the stores' URLs.
func (h Host) Stdio(binary string, args []string, env map[string]string) Config {
	var notes []string
	if isTemporary(binary) {
		notes = append(notes, "Warning: "+binary+" is in a temporary folder. "+
			"Move it to where it can stay, or use 'make install', and run this again.")
	}
	urls := slices.Collect(maps.Values(env))
	if anyContains(urls, "@") || anyContains(urls, "password") {
		notes = append(notes, "Warning: the config holds a store's credentials. "+
			"Keep the file private, and out of version control.")
	}
	if anyContains(slices.Concat(urls, args, []string{binary}), "$") {
		notes = append(notes, "Warning: the host may take a $ in the config for a variable. In a URL, write it as %24.")
	}
	return h.config(server{Type: h.stdioType, Command: binary, Args: args, Env: env}, notes...)
}

func anyContains(texts []string, part string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, part) })
}

// HTTP returns the config with which the host connects to a running server. The config contains no token.
func (h Host) HTTP(address string) (Config, error) {
	endpoint, err := url.Parse(address)
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Hostname() == "" {
		return Config{}, errors.New("--url is not an HTTP URL: give one such as http://127.0.0.1:8765/mcp")
	}
	if endpoint.User != nil {
		return Config{}, errors.New("--url holds a user name or password: leave them out, " +
			"since the server takes a bearer token")
	}
	if strings.Trim(endpoint.Path, "/") == "" {
		endpoint.Path = "/mcp"
	}
	s, tokenNote := h.remote(endpoint.String())
	notes := []string{"Get a token on the server: graph-conductor agent add " + h.Name + " --role editor", tokenNote}
	if endpoint.Scheme == "http" && !netx.IsLoopbackHost(endpoint.Hostname()) {
		notes = append(notes,
			"Warning: with plain HTTP off loopback, the token crosses the network in the clear. Use https.")
	}
	return h.config(s, notes...), nil
}

func headersFile() string { return filepath.Join(xdg.ConfigHome, ServerName, "headers.txt") }

// bridgeEntry returns an entry that reaches an HTTP server through mcp-remote, for a host whose config accepts only
// stdio servers. The second result tells the user where to put the token.
func bridgeEntry(address string) (server, string) {
	headers := headersFile()
	args := []string{"-y", "mcp-remote@0.15.1", address, "--header-file", headers}
	// mcp-remote needs --allow-http for plain HTTP to any host but these.
	exempt := []string{"localhost", "127.0.0.1"}
	endpoint, err := url.Parse(address)
	if err == nil && endpoint.Scheme == "http" && !slices.Contains(exempt, endpoint.Hostname()) {
		args = append(args, "--allow-http")
	}
	return server{Command: "npx", Args: args},
		"This runs the mcp-remote bridge, which needs Node.js. " +
			"Put the line 'Authorization: Bearer TOKEN' in " + headers + ", for only you to read."
}
