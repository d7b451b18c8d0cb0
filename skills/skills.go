// Package skills holds the instructions that teach an agent to use the conductor.
package skills

import "embed"

// Files holds graph-conductor/SKILL.md and its references.
//
//go:embed graph-conductor/SKILL.md graph-conductor/references
var Files embed.FS
