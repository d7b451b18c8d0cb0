package sqlite

import (
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

func diskOf(dir string) (d disk, err error) {
	root, err := windows.UTF16PtrFromString(filepath.VolumeName(dir) + `\`)
	if err != nil {
		return d, err
	}
	if windows.GetDriveType(root) == windows.DRIVE_REMOTE {
		d.network = "a network drive"
	}
	err = windows.GetDiskFreeSpaceEx(root, &d.free, nil, nil)
	return d, err
}

// mayWrite returns an error if the path is a file with the read-only attribute. On a folder, that attribute does not
// prevent writes. Access control lists are not checked.
func mayWrite(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() && info.Mode()&0o200 == 0 {
		return fs.ErrPermission
	}
	return err
}
