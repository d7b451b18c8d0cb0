//go:build unix

package sqlite

import "golang.org/x/sys/unix"

// mayWrite does not open the file, because closing it would drop the locks that this process holds on it.
func mayWrite(path string) error { return unix.Access(path, unix.R_OK|unix.W_OK) }
