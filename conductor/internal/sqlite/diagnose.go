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

// Diagnose checks a data folder. If the folder holds an intact store, Diagnose returns it for reading, with its schema
// version. Otherwise it returns nil.
func Diagnose(ctx context.Context, found *finding.List, dir string) (backend.Backend, int) {
	if strings.Contains(dir, "://") {
		// The message does not quote the URL, since it may contain a password.
		found.Fail(folderCheck, "Name a folder. A server's URL goes with --postgres, --redis or --neo4j.",
			"--data is a URL")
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
	db, version, err := openChecked(ctx, filepath.Join(dir, FileName))
	switch {
	case isCorruption(err):
		const fix = "Stop the servers, keep a copy of the folder, and name a backup with --data. " +
			"Without a backup, try sqlite3's .recover."
		found.Fail("sqlite", fix, "%s is damaged: %v", FileName, err)
	case err != nil:
		found.Fail("sqlite", "Check the disk, and that no other program keeps the file locked.",
			"cannot read %s: %v", FileName, err)
	default:
		found.OK("sqlite", "%s passes SQLite's quick check", FileName)
		return db, version
	}
	return nil, 0
}

// diagnoseFolder checks the folder's permissions and its disk, and reports whether it holds a store to open.
func diagnoseFolder(found *finding.List, dir string) bool {
	// The folder need not exist yet. In that case its nearest existing ancestor is checked.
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
		found.Fail(folderCheck, "Run as its owner, give it to this user (chown), or name another folder with --data.",
			"cannot write to %s: %v", path, err)
		return false
	}
	var size int64
	file := stat(filepath.Join(dir, FileName))
	switch {
	case file == nil:
		found.Warn(folderCheck, "If it should hold a graph, correct --data. Otherwise the first command makes one.",
			"there is no store in %s yet", dir)
	case runtime.GOOS != "windows" && info.Mode()&0o001 != 0 && file.Mode()&0o006 != 0:
		size = file.Size()
		found.Warn(folderCheck, "Close the folder to them: chmod 700.", "other users can open the store in %s", dir)
	default:
		size = file.Size()
		found.OK(folderCheck, "%s, with a store of %s", dir, formatBytes(uint64(size)))
	}
	if d, err := diskOf(nearest); err == nil {
		d.diagnose(found, dir, uint64(size))
	}
	return file != nil
}

// stat returns nil on any error. If the cause is not that the file is missing, the check of its parent reports it.
func stat(path string) fs.FileInfo {
	info, _ := os.Stat(path)
	return info
}

// firstUnwritable returns the first path that Open needs and this user cannot write. It checks every file, because a
// single run under sudo can leave any of them owned by root.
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

// openChecked opens the file for reading, checks every page, and returns the schema version.
func openChecked(ctx context.Context, path string) (*DB, int, error) {
	// The mode is chosen to leave the folder unchanged. A read-only connection would leave behind the -wal and -shm
	// files that it creates, and a read-write connection would checkpoint an existing -wal file into the database.
	mode := "rw"
	if stat(path+"-wal") != nil {
		mode = "ro"
	}
	handle, err := sql.Open("sqlite", dataSource(path)+"&_pragma=query_only(1)&mode="+mode)
	if err != nil {
		return nil, 0, err
	}
	version, err := checkedVersion(ctx, handle)
	if err != nil {
		return nil, 0, errors.Join(err, handle.Close())
	}
	db := &DB{sql: handle, turnLock: flock.New(""), writer: newPool(handle, 1), readers: newPool(handle, 1)}
	return db, version, nil
}

// corruptionError is the first problem that SQLite's quick check found.
type corruptionError string

func (e corruptionError) Error() string { return string(e) }

func isCorruption(err error) bool {
	if failure, ok := errors.AsType[*driver.Error](err); ok {
		code := failure.Code() & primaryCodeMask
		return code == codes.SQLITE_CORRUPT || code == codes.SQLITE_NOTADB
	}
	return errors.As(err, new(corruptionError))
}

// checkedVersion runs SQLite's quick check and returns the schema version, which is 0 if nothing has been migrated.
func checkedVersion(ctx context.Context, handle *sql.DB) (version int, err error) {
	var verdict string
	if err := handle.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&verdict); err != nil {
		return 0, err
	}
	if verdict != "ok" {
		return 0, corruptionError(strings.TrimPrefix(verdict, "*** in database main ***\n"))
	}
	var migrated bool
	row := handle.QueryRowContext(ctx, "SELECT count(*) FROM sqlite_schema WHERE name = 'schema_migrations'")
	if err := row.Scan(&migrated); err != nil || !migrated {
		return 0, err
	}
	err = handle.QueryRowContext(ctx, "SELECT coalesce(max(version_id), 0) FROM schema_migrations").Scan(&version)
	return version, err
}
