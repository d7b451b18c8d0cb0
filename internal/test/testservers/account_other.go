//go:build !unix

package testservers

import "os/exec"

// nonRootCommand returns exec.Command, since only Unix has a root account to avoid.
func nonRootCommand(...string) (func(string, ...string) *exec.Cmd, error) { return exec.Command, nil }
