// Package sqlite is the embedded backend. It keeps the store in one SQLite file, which any number of processes on the
// same machine may share.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"github.com/pressly/goose/v3"
	driver "modernc.org/sqlite"

	"graphconductor/conductor/internal/backend"
)

// FileName is the name of the database file in a data folder.
const FileName = "conductor.db"

const (
	maxReaders         = 8
	migrateLockTimeout = time.Minute
)

// DB is an open data folder. It implements backend.Backend.
type DB struct {
	sql     *sql.DB
	writer  *pool
	readers *pool
	// turnLock makes the writers of different processes take turns; see Lock.
	turnLock *flock.Flock
}

// Open creates or opens the store in a folder, and migrates it.
func Open(ctx context.Context, dir string) (*DB, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	// fdatasync is as durable as fsync, but does not flush the file's timestamps. Systems without it keep using fsync.
	_, _ = driver.Fdatasync(true)
	handle, err := sql.Open("sqlite", dataSource(filepath.Join(dir, FileName)))
	if err != nil {
		return nil, err
	}
	if err := migrate(ctx, handle, dir); err != nil {
		return nil, errors.Join(fmt.Errorf("open the store in %s: %w", dir, err), handle.Close())
	}
	return &DB{
		sql: handle, turnLock: flock.New(filepath.Join(dir, "write.lock")),
		// The writer has no busy timeout, because Lock does its own waiting.
		writer:  newPool(handle, 1, "PRAGMA busy_timeout = 0", "PRAGMA cache_size = -32768"),
		readers: newPool(handle, maxReaders, "PRAGMA query_only = 1", "PRAGMA cache_size = -4096"),
	}, nil
}

// dataSource returns the driver's URI for a database file, with the pragmas that every connection needs.
func dataSource(path string) string {
	pragmas := []string{
		"busy_timeout(10000)",
		"synchronous(FULL)",
		"fullfsync(1)", // on macOS, a plain fsync stops at the drive's cache
		"wal_autocheckpoint(4000)",
		"journal_size_limit(67108864)",
	}
	uri := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: url.Values{"_pragma": pragmas}.Encode(),
	}
	return uri.String()
}

// migrate creates the database file if needed, switches it to WAL mode and applies the migrations. It holds a file lock
// meanwhile, because SQLite fails instead of waiting if two processes switch to WAL at once.
func migrate(ctx context.Context, handle *sql.DB, dir string) (err error) {
	lock := flock.New(filepath.Join(dir, "migrate.lock"))
	waiting, cancel := context.WithTimeout(ctx, migrateLockTimeout)
	defer cancel()
	if _, err := lock.TryLockContext(waiting, 2*time.Millisecond); err != nil {
		return fmt.Errorf("lock it: %w", err)
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	// The store holds users' data, so only its owner may read it. SQLite gives the -wal and -shm files the same mode.
	if _, err := os.Stat(filepath.Join(dir, FileName)); errors.Is(err, os.ErrNotExist) {
		if err := os.WriteFile(filepath.Join(dir, FileName), nil, 0o600); err != nil {
			return err
		}
	}
	if _, err := handle.ExecContext(ctx, "PRAGMA journal_mode = WAL"); err != nil {
		return err
	}
	return backend.Migrate(ctx, handle, goose.DialectSQLite3, "sqlite")
}

// Name implements backend.Backend.
func (db *DB) Name() string { return "sqlite" }

// Query implements backend.Backend.
func (db *DB) Query(ctx context.Context, statement backend.Statement) error {
	c, err := db.readers.take(ctx)
	if err != nil {
		return err
	}
	defer db.readers.put(c)
	return c.run(statement)
}

// Snapshot implements backend.Backend.
func (db *DB) Snapshot(ctx context.Context) (backend.Tx, error) {
	return db.readers.begin(ctx, func(c *conn) error { return c.exec("BEGIN") })
}

// Backup writes a consistent copy into a new data folder, without blocking writers.
func (db *DB) Backup(ctx context.Context, dir string) error {
	target := filepath.Join(dir, FileName)
	if _, err := os.Stat(target); err == nil {
		return fmt.Errorf("%s already holds a store: name a new folder", dir)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	partial, err := os.CreateTemp(dir, "backup-*.partial")
	if err != nil {
		return err
	}
	_, err = db.sql.ExecContext(ctx, "VACUUM INTO $1", partial.Name())
	if err = errors.Join(err, partial.Sync(), partial.Close()); err != nil {
		return errors.Join(err, os.Remove(partial.Name()))
	}
	return os.Rename(partial.Name(), target)
}

// Scrub implements backend.Backend. It rewrites the file, and writers wait meanwhile.
func (db *DB) Scrub(ctx context.Context) error {
	if _, err := db.sql.ExecContext(ctx, dropDeletedTerms+"; VACUUM"); err != nil {
		return err
	}
	var blocked, frames, moved int
	err := db.sql.QueryRowContext(ctx, "PRAGMA wal_checkpoint(TRUNCATE)").Scan(&blocked, &frames, &moved)
	if err != nil || blocked == 0 {
		return err
	}
	return errors.New("a long read kept the write-ahead log from being emptied")
}

// Close implements backend.Backend.
func (db *DB) Close() error {
	return errors.Join(db.readers.close(), db.writer.close(), db.turnLock.Close(), db.sql.Close())
}
