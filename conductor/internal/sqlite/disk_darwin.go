package sqlite

import "golang.org/x/sys/unix"

func diskOf(dir string) (disk, error) {
	var stats unix.Statfs_t
	err := unix.Statfs(dir, &stats)
	d := disk{free: stats.Bavail * uint64(stats.Bsize)}
	if stats.Flags&unix.MNT_LOCAL == 0 {
		d.network = unix.ByteSliceToString(stats.Fstypename[:])
	}
	return d, err
}
