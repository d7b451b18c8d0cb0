package sqlite

import "golang.org/x/sys/unix"

// networkFileSystems names the network file systems by magic number. It includes 9p, with which WSL mounts Windows
// drives.
var networkFileSystems = map[uint32]string{
	unix.NFS_SUPER_MAGIC:  "NFS",
	unix.SMB_SUPER_MAGIC:  "SMB",
	unix.SMB2_SUPER_MAGIC: "SMB",
	unix.CIFS_SUPER_MAGIC: "SMB",
	unix.CEPH_SUPER_MAGIC: "Ceph",
	unix.AFS_SUPER_MAGIC:  "AFS",
	unix.V9FS_MAGIC:       "9p",
}

func diskOf(dir string) (disk, error) {
	var stats unix.Statfs_t
	err := unix.Statfs(dir, &stats)
	kind := uint32(stats.Type)
	return disk{
		free: stats.Bavail * uint64(stats.Bsize), network: networkFileSystems[kind], inMemory: kind == unix.TMPFS_MAGIC,
	}, err
}
