package main

import (
	_ "embed"
	"encoding/json"
	"slices"

	"graphconductor/internal/base/version"
)

const (
	title       = "Graph Conductor"
	description = "Many agents, one knowledge graph: claims, versions, a journal and undo."
	launcher    = "server/" + name
)

//go:embed launch.sh
var launchScript []byte

type object = map[string]any

// author is the project itself, where a format demands one.
var author = object{"name": title}

func jsonFile(path string, value object) file {
	text, _ := json.MarshalIndent(value, "", "  ") // it holds only text, lists and objects
	return file{path: path, content: append(text, '\n')}
}

// servers is the launcher with the binaries that it chooses from. Windows runs no such script, so it
// gets one binary under the launcher's name: the first, for amd64, which Windows on Arm emulates.
func servers(binaries []binary) []file {
	files := []file{{launcher, launchScript, true}}
	for _, b := range binaries {
		path := launcher + "-" + b.os + "-" + b.arch
		if b.os == "windows" {
			path = launcher + ".exe"
		}
		if !slices.ContainsFunc(files, func(f file) bool { return f.path == path }) {
			files = append(files, file{path, b.content, true})
		}
	}
	return files
}

// platforms are the binaries' systems, as Node.js names them.
func platforms(binaries []binary) (names []string) {
	for _, b := range binaries {
		names = append(names, map[string]string{"darwin": "darwin", "linux": "linux", "windows": "win32"}[b.os])
	}
	return slices.Compact(names)
}

// bundle is the content of the .mcpb file.
func bundle(binaries []binary) []file {
	setting := func(title, description, initial string) object {
		return object{"type": "string", "title": title, "description": description, "default": initial}
	}
	return append(servers(binaries), jsonFile("manifest.json", object{
		"manifest_version": "0.3", "name": name, "display_name": title,
		"version": version.Number, "description": description, "author": author,
		"server": object{"type": "binary", "entry_point": launcher, "mcp_config": object{
			// Through sh, the launcher runs even if the host has dropped its executable bit.
			"command": "/bin/sh", "args": []string{"${__dirname}/" + launcher, "serve"},
			"platform_overrides": object{
				"win32": object{"command": "${__dirname}/" + launcher + ".exe", "args": []string{"serve"}},
			},
			// As variables, settings that the user has emptied fall back to their defaults.
			"env": object{
				"GRAPH_CONDUCTOR_WORKSPACE": "${user_config.workspace}",
				"GRAPH_CONDUCTOR_ROLE":      "${user_config.role}",
				"GRAPH_CONDUCTOR_TOOLSETS":  "${user_config.toolsets}",
			},
		}},
		"user_config": object{
			"workspace": setting("Workspace", "The graph to work on. It is made by its first write.", "default"),
			"role":      setting("Role", "What the agent may do, such as editor, enrichment or readonly.", "editor"),
			"toolsets":  setting("Toolsets", "The tools to offer, such as graph or graph,memory.", "graph"),
		},
		"compatibility":   object{"platforms": platforms(binaries)},
		"tools_generated": true, "prompts_generated": true,
	}))
}

// plugin is a Claude Code plugin, and a marketplace that lists it so that it can be installed from its folder.
func plugin(binaries []binary, skill []file) []file {
	return slices.Concat(servers(binaries), skill, []file{
		jsonFile(".claude-plugin/plugin.json", object{
			"name": name, "version": version.Number, "description": description, "author": author,
		}),
		jsonFile(".claude-plugin/marketplace.json", object{
			"name": name, "owner": author, "metadata": object{"description": description},
			"plugins": []object{{"name": name, "source": "./", "description": description}},
		}),
		// There is one command for all systems; on Windows, Claude Code adds the .exe.
		// No flag is given, so that the user's variables apply.
		jsonFile(".mcp.json", object{"mcpServers": object{
			name: object{"command": "${CLAUDE_PLUGIN_ROOT}/" + launcher, "args": []string{"serve"}},
		}}),
	})
}
