package backend

import (
	"context"
	"database/sql"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"

	"graphconductor/migrations"
)

// Migrate applies the pending migrations in one folder of package migrations. It refuses a database that a newer
// release has migrated. The caller must make sure that no other process migrates at the same time.
func Migrate(ctx context.Context, db *sql.DB, dialect goose.Dialect, folder string) error {
	files, err := fs.Sub(migrations.Files, folder)
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db, files, goose.WithTableName("schema_migrations"))
	if err != nil {
		return err
	}
	stored, known, err := provider.GetVersions(ctx)
	if err != nil {
		return fmt.Errorf("read the schema version: %w", err)
	}
	if stored > known {
		return fmt.Errorf("the store was written by a newer release (schema %d; this release knows up to %d): "+
			"upgrade graph-conductor", stored, known)
	}
	if stored < known {
		if _, err := provider.Up(ctx); err != nil {
			return fmt.Errorf("migrate the store: %w", err)
		}
	}
	return nil
}
