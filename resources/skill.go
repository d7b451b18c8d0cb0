package resources

import (
	"context"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/skills"
)

const skillName = "graph-conductor"

// guide is one Markdown file of the agent skill, which is served as a skill:// resource.
type guide struct{ path, description string }

func (g guide) uri() string { return "skill://" + skillName + "/" + g.path }

func (g guide) resource() mcp.Resource {
	return mcp.NewResource(g.uri(), g.path, mcp.WithMIMEType(markdownType), mcp.WithResourceDescription(g.description))
}

func (g guide) read(context.Context, mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
	text, err := skills.Files.ReadFile(skillName + "/" + g.path)
	return contents(g.uri(), string(text), map[string]string{"name": skillName, "text": string(text)}), err
}
