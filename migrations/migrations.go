// Package migrations embeds the schema of each store. A released file is never edited; the SQL
// folders carry the same numbers for the same steps.
package migrations

import "embed"

// Files holds one folder for each store.
//
//go:embed */*
var Files embed.FS
