// Package skills embeds the agent skill: the Markdown instructions that teach an agent to use Graph Conductor.
package skills

import "embed"

// Files holds graph-conductor/SKILL.md and its references.
//
//go:embed graph-conductor/SKILL.md graph-conductor/references
var Files embed.FS
