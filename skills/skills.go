// Package skills holds the instructions that teach an agent to use the conductor.
package skills

import "embed"

// Files holds graph-conductor/SKILL.md.
//
//go:embed graph-conductor/SKILL.md
var Files embed.FS
