// Package e2e tests the built binary from outside, through its transports and its command line. Most scenarios run on
// both SQLite and PostgreSQL.
package e2e
