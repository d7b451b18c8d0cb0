//go:build unix

package sqlite

import "golang.org/x/sys/unix"

// mayWrite returns an error if this user cannot read and write the path. It does not open the file, because closing it
// again would release the POSIX locks that this process holds on it.
func mayWrite(path string) error { return unix.Access(path, unix.R_OK|unix.W_OK) }
