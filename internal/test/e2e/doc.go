// Package e2e tests the built binary from outside: its transports and its command line.
package e2e
