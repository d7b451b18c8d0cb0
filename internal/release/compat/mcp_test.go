package compat

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

func compareTools(t *testing.T, released, current server) {
	was, is := released.tools(t), current.tools(t)
	require.Contains(t, was, "query_cypher", "the server must list even the tools that need Neo4j")
	for _, name := range slices.Sorted(maps.Keys(was)) {
		tool, kept := is[name]
		if !kept {
			t.Errorf("tool %s: removed", name)
			continue
		}
		require.NotEmpty(t, was[name].Get("outputSchema.properties").Map(), name)
		report(t, schemaBreaks("argument "+name, input, was[name].Get("inputSchema"), tool.Get("inputSchema")))
		report(t, schemaBreaks("reply "+name, reply, was[name].Get("outputSchema"), tool.Get("outputSchema")))
	}
}

// tools returns the tools' definitions by name.
func (s server) tools(t *testing.T) map[string]gjson.Result {
	list, err := s.ListTools(t.Context(), mcp.ListToolsRequest{})
	require.NoError(t, err)
	tools := map[string]gjson.Result{}
	for _, tool := range list.Tools {
		definition, err := json.Marshal(tool)
		require.NoError(t, err)
		tools[tool.Name] = gjson.ParseBytes(definition)
	}
	return tools
}

func compareResources(t *testing.T, released, current server) {
	reportRemoved(t, "resource", released.resourceURIs(t), current.resourceURIs(t))
	reportRemoved(t, "resource template", released.resourceTemplates(t), current.resourceTemplates(t))
}

func (s server) resourceURIs(t *testing.T) []string {
	list, err := s.ListResources(t.Context(), mcp.ListResourcesRequest{})
	require.NoError(t, err)
	var uris []string
	for _, resource := range list.Resources {
		uris = append(uris, resource.URI)
	}
	return uris
}

var templateQuery = regexp.MustCompile(`\{\?(.*)\}$`)

// resourceTemplates lists each template's path, and then each of its query parameters, so that a template may gain one.
func (s server) resourceTemplates(t *testing.T) []string {
	list, err := s.ListResourceTemplates(t.Context(), mcp.ListResourceTemplatesRequest{})
	require.NoError(t, err)
	var names []string
	for _, template := range list.ResourceTemplates {
		uri := template.URITemplate.Raw()
		path := templateQuery.ReplaceAllString(uri, "")
		names = append(names, path)
		if query := templateQuery.FindStringSubmatch(uri); query != nil {
			for parameter := range strings.SplitSeq(query[1], ",") {
				names = append(names, path+"?"+parameter)
			}
		}
	}
	return names
}

func comparePrompts(t *testing.T, released, current server) {
	was, is := released.prompts(t), current.prompts(t)
	require.NotEmpty(t, was)
	for _, name := range slices.Sorted(maps.Keys(was)) {
		report(t, schemaBreaks("prompt "+name, input, was[name], is[name]))
	}
}

// prompts returns each prompt's arguments as a JSON Schema.
func (s server) prompts(t *testing.T) map[string]gjson.Result {
	list, err := s.ListPrompts(t.Context(), mcp.ListPromptsRequest{})
	require.NoError(t, err)
	prompts := map[string]gjson.Result{}
	for _, prompt := range list.Prompts {
		properties, required := object{}, []string{}
		for _, argument := range prompt.Arguments {
			properties[argument.Name] = object{}
			if argument.Required {
				required = append(required, argument.Name)
			}
		}
		schema, err := json.Marshal(object{"properties": properties, "required": required})
		require.NoError(t, err)
		prompts[prompt.Name] = gjson.ParseBytes(schema)
	}
	return prompts
}
