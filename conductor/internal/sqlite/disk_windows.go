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

// mayWrite sees only a file's read-only attribute, which on a folder means something else.
func mayWrite(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() && info.Mode()&0o200 == 0 {
		return fs.ErrPermission
	}
	return err
}
