//go:build !linux && !darwin && !windows

package sqlite

import "errors"

func diskOf(string) (disk, error) { return disk{}, errors.ErrUnsupported }
