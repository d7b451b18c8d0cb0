package hosts

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// manifestFile records the hash of each file as it was installed. That distinguishes a file of an older release
// from one that the user has edited.
const manifestFile = ".installed.json"

// SkillsFolder is where a host looks for the user's skills, or for those of the project in the working directory.
func SkillsFolder(name string, project bool) (string, error) {
	host, err := Find(name)
	if err != nil {
		return "", err
	}
	if host.userSkills == "" {
		return "", fmt.Errorf("%s has no folder of skills: name one with --dir, "+
			"or have the agent read the resource skill://%s/SKILL.md",
			host.Name, ServerName)
	}
	if project {
		return filepath.Abs(host.projectSkills)
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, host.userSkills), err
}

// Change is what an install did to one file.
type Change struct {
	File string `json:"file"`
	// Action is added, updated, replaced (the user's version was lost) or removed.
	Action string `json:"action"`
}

const (
	added    = "added"
	updated  = "updated"
	replaced = "replaced"
	removed  = "removed"
)

// InstallSkill installs or updates a skill's files in a folder. Unless force is true, it writes nothing if the user
// has edited one of them.
func InstallSkill(files fs.FS, folder string, force bool) ([]Change, error) {
	shipped, err := hashes(files)
	if err != nil {
		return nil, err
	}
	changes, err := plan(folder, shipped)
	if err != nil {
		return nil, err
	}
	if edited := filesWith(changes, replaced); len(edited) > 0 && !force {
		return nil, fmt.Errorf("nothing was installed, because you have your own version of %s in %s: "+
			"move it away, or add --force to replace it",
			strings.Join(edited, ", "), folder)
	}
	for _, change := range changes {
		if err := change.apply(files, folder); err != nil {
			return nil, fmt.Errorf("install the skill: %w", err)
		}
	}
	return changes, os.WriteFile(filepath.Join(folder, manifestFile), []byte(indented(shipped)), 0o644)
}

// hash returns a file's SHA-256. It treats CRLF as LF, because git converts line endings on Windows.
func hash(text []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.ReplaceAll(string(text), "\r\n", "\n"))))
}

func hashes(files fs.FS) (map[string]string, error) {
	byName := map[string]string{}
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := fs.ReadFile(files, name)
		byName[name] = hash(text)
		return err
	})
	return byName, err
}

// plan compares the folder with the hashes of the shipped files, and returns the changes to make. A file that is no
// longer shipped is removed only if the user has not edited it.
func plan(folder string, shipped map[string]string) ([]Change, error) {
	present := os.DirFS(folder) // DirFS refuses a name in the manifest that leads out of the folder
	var installed map[string]string
	if manifest, err := fs.ReadFile(present, manifestFile); err == nil {
		_ = json.Unmarshal(manifest, &installed) // if it is damaged, every file that differs counts as edited
	}
	changes := []Change{}
	for _, name := range slices.Sorted(maps.Keys(shipped)) {
		switch text, err := fs.ReadFile(present, name); {
		case errors.Is(err, fs.ErrNotExist):
			changes = append(changes, Change{name, added})
		case err != nil:
			return nil, fmt.Errorf("look into %s: %w", folder, err)
		case hash(text) == shipped[name]:
		case hash(text) == installed[name]:
			changes = append(changes, Change{name, updated})
		default:
			changes = append(changes, Change{name, replaced})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(installed)) {
		if text, err := fs.ReadFile(present, name); err == nil && shipped[name] == "" && hash(text) == installed[name] {
			changes = append(changes, Change{name, removed})
		}
	}
	return changes, nil
}

func filesWith(changes []Change, action string) (names []string) {
	for _, change := range changes {
		if change.Action == action {
			names = append(names, change.File)
		}
	}
	return names
}

func (c Change) apply(files fs.FS, folder string) error {
	path := filepath.Join(folder, c.File)
	if c.Action == removed {
		return os.Remove(path)
	}
	text, err := fs.ReadFile(files, c.File)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o644)
}
