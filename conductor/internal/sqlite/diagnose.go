package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gofrs/flock"
	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"graphconductor/conductor/internal/backend"
	"graphconductor/internal/base/finding"
)

const folderCheck = "data folder"

// Diagnose checks a data folder. If that holds a sound store, it returns it for reading, with its schema version.
func Diagnose(ctx context.Context, found *finding.List, dir string) (backend.Backend, int) {
	if strings.Contains(dir, "://") {
		// It is not quoted, since it may hold a password.
		found.Fail(folderCheck, "Name a folder. A server's URL goes with --postgres, --redis or --neo4j.", "--data is a URL")
		return nil, 0
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		found.Fail(folderCheck, "Give --data an absolute path.", "%v", err)
		return nil, 0
	}
	if !diagnoseFolder(found, dir) {
		return nil, 0
	}
	db, version, err := openSound(ctx, filepath.Join(dir, FileName))
	switch {
	case isDamage(err):
		found.Fail("sqlite", "Stop the servers, keep a copy of the folder, and name a backup with --data. Without a backup, try sqlite3's .recover.",
			"%s is damaged: %v", FileName, err)
	case err != nil:
		found.Fail("sqlite", "Check the disk, and that no other program keeps the file locked.", "cannot read %s: %v", FileName, err)
	default:
		found.OK("sqlite", "%s passes SQLite's quick check", FileName)
		return db, version
	}
	return nil, 0
}

// diagnoseFolder reports whether there is a store to open.
func diagnoseFolder(found *finding.List, dir string) bool {
	nearest, info := dir, stat(dir)
	for info == nil && filepath.Dir(nearest) != nearest {
		nearest = filepath.Dir(nearest)
		info = stat(nearest)
	}
	if info == nil || !info.IsDir() {
		found.Fail(folderCheck, "Name a folder with --data.", "%s is not a folder", nearest)
		return false
	}
	if path, err := firstUnwritable(nearest, dir); err != nil {
		found.Fail(folderCheck, "Run as its owner, give it to this user (chown), or name another folder with --data.", "cannot write to %s: %v", path, err)
		return false
	}
	var size int64
	file := stat(filepath.Join(dir, FileName))
	switch {
	case file == nil:
		found.Warn(folderCheck, "If it should hold a graph, correct --data. Otherwise the first command makes one.", "there is no store in %s yet", dir)
	case runtime.GOOS != "windows" && info.Mode()&0o001 != 0 && file.Mode()&0o006 != 0:
		size = file.Size()
		found.Warn(folderCheck, "Close the folder to them: chmod 700.", "other users can open the store in %s", dir)
	default:
		size = file.Size()
		found.OK(folderCheck, "%s, with a store of %s", dir, bytesText(uint64(size)))
	}
	if d, err := diskOf(nearest); err == nil {
		d.diagnose(found, dir, uint64(size))
	}
	return file != nil
}

func stat(path string) fs.FileInfo {
	info, _ := os.Stat(path) // why it cannot be seen shows in the check of its parent
	return info
}

// firstUnwritable looks at every file that Open needs, since one run under sudo can leave any of them to root.
func firstUnwritable(nearest, dir string) (string, error) {
	paths := []string{nearest}
	for _, name := range []string{FileName, FileName + "-wal", FileName + "-shm", "migrate.lock", "write.lock"} {
		paths = append(paths, filepath.Join(dir, name))
	}
	for _, path := range paths {
		if err := mayWrite(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return path, err
		}
	}
	return "", nil
}

// openSound opens the file for reading, and checks every page.
func openSound(ctx context.Context, path string) (*DB, int, error) {
	// A read-only connection would leave behind the side files that it makes, and any other would fold
	// a log that it finds into the file.
	mode := "rw"
	if stat(path+"-wal") != nil {
		mode = "ro"
	}
	handle, err := sql.Open("sqlite", dataSource(path)+"&_pragma=query_only(1)&mode="+mode)
	if err != nil {
		return nil, 0, err
	}
	version, err := soundVersion(ctx, handle)
	if err != nil {
		return nil, 0, errors.Join(err, handle.Close())
	}
	return &DB{sql: handle, gate: flock.New(""), writer: newPool(handle, 1), readers: newPool(handle, 1)}, version, nil
}

// damage is the first fault that the quick check found.
type damage string

func (d damage) Error() string { return string(d) }

func isDamage(err error) bool {
	if failure, ok := errors.AsType[*driver.Error](err); ok {
		code := failure.Code() & 0xff
		return code == codes.SQLITE_CORRUPT || code == codes.SQLITE_NOTADB
	}
	return errors.As(err, new(damage))
}

func soundVersion(ctx context.Context, handle *sql.DB) (version int, err error) {
	var verdict string
	if err := handle.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&verdict); err != nil {
		return 0, err
	}
	if verdict != "ok" {
		return 0, damage(strings.TrimPrefix(verdict, "*** in database main ***\n"))
	}
	var migrated bool
	err = handle.QueryRowContext(ctx, "SELECT count(*) FROM sqlite_schema WHERE name = 'schema_migrations'").Scan(&migrated)
	if err == nil && migrated {
		err = handle.QueryRowContext(ctx, "SELECT coalesce(max(version_id), 0) FROM schema_migrations").Scan(&version)
	}
	return version, err
}
