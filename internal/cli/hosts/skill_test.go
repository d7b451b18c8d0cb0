package hosts

import (
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	firstRelease = fstest.MapFS{
		"SKILL.md":        {Data: []byte("one\n")},
		"references/a.md": {Data: []byte("a\n")},
		"references/b.md": {Data: []byte("b\n")},
	}
	secondRelease = fstest.MapFS{"SKILL.md": {Data: []byte("two\n")}, "references/c.md": {Data: []byte("c\n")}}
)

// installedAndEdited is a folder with the first release, in which the user has written one file.
func installedAndEdited(t *testing.T, name, text string) string {
	folder := filepath.Join(t.TempDir(), "skill")
	_, err := InstallSkill(firstRelease, folder, false)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600))
	return folder
}

func TestAnUpdateReplacesOnlyWhatWasInstalled(t *testing.T) {
	folder := installedAndEdited(t, "references/b.md", "mine")
	changes, err := InstallSkill(secondRelease, folder, false)
	require.NoError(t, err)
	assert.Equal(t, []Change{{"SKILL.md", updated}, {"references/c.md", added}, {"references/a.md", removed}}, changes)
	assert.FileExists(t, filepath.Join(folder, "references/b.md"))
	assert.NoFileExists(t, filepath.Join(folder, "references/a.md"))

	changes, err = InstallSkill(secondRelease, folder, false)
	require.NoError(t, err)
	assert.Empty(t, changes)
}

func TestAChangedFileStopsTheWholeUpdate(t *testing.T) {
	folder := installedAndEdited(t, "SKILL.md", "mine")
	_, err := InstallSkill(secondRelease, folder, false)
	require.ErrorContains(t, err, "SKILL.md")
	assert.NoFileExists(t, filepath.Join(folder, "references/c.md"))

	changes, err := InstallSkill(secondRelease, folder, true)
	require.NoError(t, err)
	assert.Contains(t, changes, Change{"SKILL.md", replaced})
}

func TestWindowsLineEndsAreNoChange(t *testing.T) {
	_, err := InstallSkill(secondRelease, installedAndEdited(t, "SKILL.md", "one\r\n"), false)
	assert.NoError(t, err)
}

func TestADamagedManifestProtectsEveryFile(t *testing.T) {
	_, err := InstallSkill(secondRelease, installedAndEdited(t, manifestFile, "<<<<<<< HEAD"), false)
	assert.ErrorContains(t, err, "--force")
}

func TestAManifestCannotRemoveAFileOutsideTheFolder(t *testing.T) {
	folder := installedAndEdited(t, manifestFile, indented(map[string]string{"../other": hash(nil)}))
	outside := filepath.Join(folder, "..", "other")
	require.NoError(t, os.WriteFile(outside, nil, 0o600))
	_, err := InstallSkill(firstRelease, folder, false)
	require.NoError(t, err)
	assert.FileExists(t, outside)
}
