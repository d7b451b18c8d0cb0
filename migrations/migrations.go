// Package migrations embeds the schema migrations of each kind of store. A migration that has been released is never
// edited. The SQLite and PostgreSQL folders use the same number for the same step.
package migrations

import "embed"

// Files holds one folder for each store.
//
//go:embed */*
var Files embed.FS
