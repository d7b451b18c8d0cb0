//go:build unix

package main

import (
	"archive/zip"
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

var hostTarget = target{runtime.GOOS, runtime.GOARCH}

var hostNotices = sync.OnceValues(func() (file, error) { return notices(mcptest.Root(), []target{hostTarget}) })

// packed packs the checkout at root, and returns the folder of the packages.
func packed(t *testing.T, root string, binaries []binary) (out string) {
	licences, err := hostNotices()
	require.NoError(t, err)
	source, err := readSources(root, licences)
	require.NoError(t, err)
	out = t.TempDir()
	require.NoError(t, pack(source, binaries, out))
	return out
}

// checkout makes a git repository that tracks the files.
func checkout(t *testing.T, files []file) (root string) {
	root = t.TempDir()
	require.NoError(t, write(root, files))
	for _, args := range [][]string{{"init"}, {"add", "--force", "."}} {
		output, err := exec.Command("git", append([]string{"-C", root}, args...)...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	return root
}

// labelled stands in for cross-compiled binaries, where only their place in the packages matters.
func labelled(targets ...target) (binaries []binary) {
	for _, t := range targets {
		binaries = append(binaries, binary{t, []byte(t.String())})
	}
	return binaries
}

func read(t *testing.T, folder fs.FS, path string) string {
	content, err := fs.ReadFile(folder, path)
	require.NoError(t, err)
	return string(content)
}

func unzipped(t *testing.T, path string) fs.FS {
	archive, err := zip.OpenReader(path)
	require.NoError(t, err)
	t.Cleanup(func() { archive.Close() })
	return archive
}

// serves starts a config's server as a host would, and returns its get_status.
func serves(t *testing.T, config gjson.Result, variables *strings.Replacer) mcpclient.Reply {
	store := mcptest.StoreAt(t).WithEnv("GRAPH_CONDUCTOR_DATA=" + t.TempDir())
	for name, value := range config.Get("env").Map() {
		store = store.WithEnv(name + "=" + variables.Replace(value.Str))
	}
	store.Binary = variables.Replace(config.Get("command").Str)
	var args []string
	for _, arg := range config.Get("args").Array() {
		args = append(args, variables.Replace(arg.Str))
	}
	command := store.Command(args...)
	command.Dir, command.Stderr = t.TempDir(), t.Output()
	input, err := command.StdinPipe()
	require.NoError(t, err)
	output, err := command.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, command.Start())
	client, err := mcpclient.OverPipes(t.Context(), output, input, mcpclient.Options{Name: "host", Legacy: true})
	require.NoError(t, err)
	status, err := client.Call(t.Context(), "get_status", nil)
	require.NoError(t, errors.Join(err, client.Close(), command.Wait()))
	return status
}

func TestEachPackageRunsOutsideTheCheckout(t *testing.T) {
	content, err := os.ReadFile(mcptest.Binary(t))
	require.NoError(t, err)
	out := packed(t, mcptest.Root(), []binary{{hostTarget, content}})

	t.Run("archive", func(t *testing.T) {
		folder, into := release+"-"+runtime.GOOS+"-"+runtime.GOARCH, t.TempDir()
		output, err := exec.Command("tar", "-xzf", filepath.Join(out, folder+".tar.gz"), "-C", into).CombinedOutput()
		require.NoError(t, err, "%s", output)
		store := mcptest.NewStore(t)
		store.Binary = filepath.Join(into, folder, name)
		assert.Equal(t, read(t, os.DirFS(into), folder+"/skills/"+name+"/SKILL.md"), store.Run("skill"))
		assert.FileExists(t, filepath.Join(into, folder, "docs", "install.md"))
		assert.FileExists(t, filepath.Join(into, folder, noticesName))
	})
	t.Run("bundle, from a host that drops the executable bit", func(t *testing.T) {
		bundle := unzipped(t, filepath.Join(out, release+".mcpb"))
		into := filepath.Join(t.TempDir(), "Claude Extensions")
		paths, err := fs.Glob(bundle, "server/*")
		require.NoError(t, err)
		for _, path := range paths {
			require.NoError(t, write(into, []file{{path: path, content: []byte(read(t, bundle, path))}}))
		}
		assert.Contains(t, read(t, bundle, noticesName), "modernc.org/sqlite")
		manifest := gjson.Parse(read(t, bundle, "manifest.json"))
		status := serves(t, manifest.Get("server.mcp_config"), strings.NewReplacer(
			"${__dirname}", into, "${user_config.workspace}", "case-7", "${user_config.role}", "",
			"${user_config.toolsets}", manifest.Get("user_config.toolsets.default").Str))
		assert.Equal(t, "case-7", status.Get("workspace").Str)
		assert.Equal(t, "editor", status.Get("identity.role").Str)
	})
	t.Run("plugin", func(t *testing.T) {
		root := filepath.Join(out, "claude-code-plugin")
		config := gjson.Get(read(t, os.DirFS(root), ".mcp.json"), "mcpServers."+name)
		status := serves(t, config, strings.NewReplacer("${CLAUDE_PLUGIN_ROOT}", root))
		assert.Equal(t, "default", status.Get("workspace").Str)
		assert.FileExists(t, filepath.Join(root, noticesName))
		assert.FileExists(t, filepath.Join(root, "skills", name, "SKILL.md"))
	})
}

func TestAnotherCheckoutGivesTheSameBytes(t *testing.T) {
	files, err := trackedFiles(mcptest.Root(), "README.md", "docs", "examples", "skills")
	require.NoError(t, err)
	first := checkout(t, files)
	for i := range files {
		files[i].executable = true
	}
	second := checkout(t, append(files, file{path: "docs/.DS_Store"}))
	untracked := []file{{path: "examples/flowsint/tests/__pycache__/a.pyc"}, {path: "docs/draft.md"}}
	require.NoError(t, write(second, untracked))
	require.NoError(t, os.Chtimes(filepath.Join(second, "README.md"), fixedTime, fixedTime))

	sums := read(t, os.DirFS(packed(t, first, labelled(allTargets...))), "SHA256SUMS")
	out := os.DirFS(packed(t, second, labelled(allTargets...)))
	require.Equal(t, len(allTargets)+1, strings.Count(sums, "\n"))
	for line := range strings.Lines(sums) {
		sum, path, _ := strings.Cut(strings.TrimSpace(line), "  ")
		assert.Equal(t, sum, fmt.Sprintf("%x", sha256.Sum256([]byte(read(t, out, path)))), path)
	}
}

func TestWindowsGetsAZipAndAnExe(t *testing.T) {
	out := packed(t, mcptest.Root(), labelled(allTargets...))
	folder := release + "-windows-arm64"
	assert.Equal(t, "windows/arm64", read(t, unzipped(t, filepath.Join(out, folder+".zip")), folder+"/"+name+".exe"))

	bundle := unzipped(t, filepath.Join(out, release+".mcpb"))
	manifest := gjson.Parse(read(t, bundle, "manifest.json"))
	command := manifest.Get("server.mcp_config.platform_overrides.win32.command").Str
	assert.Equal(t, "windows/amd64", read(t, bundle, strings.TrimPrefix(command, "${__dirname}/")))
	assert.JSONEq(t, `["darwin", "linux", "win32"]`, manifest.Get("compatibility.platforms").Raw)
}

func TestTheLauncherNamesAMissingBinary(t *testing.T) {
	folder := t.TempDir()
	require.NoError(t, write(folder, servers(nil)))
	output, err := exec.Command("/bin/sh", filepath.Join(folder, launcher)).CombinedOutput()
	require.Error(t, err)
	assert.Contains(t, string(output), "no binary for "+runtime.GOOS+"-"+runtime.GOARCH)
}

func TestTargetsArePicked(t *testing.T) {
	for list, want := range map[string][]target{
		"":                                      allTargets,
		"linux/amd64, darwin/arm64 linux/amd64": {{"darwin", "arm64"}, {"linux", "amd64"}},
	} {
		targets, err := parseTargets(list)
		require.NoError(t, err)
		assert.Equal(t, want, targets)
	}
	_, err := parseTargets("linux")
	assert.ErrorContains(t, err, "linux/amd64")
}

func TestTheNoticesCoverEveryLibraryInTheBinary(t *testing.T) {
	licences, err := hostNotices()
	require.NoError(t, err)
	text := string(licences.content)
	info, err := buildinfo.ReadFile(mcptest.Binary(t))
	require.NoError(t, err)
	require.NotEmpty(t, info.Deps)
	for _, module := range info.Deps {
		assert.True(t, strings.Contains(text, "\n"+module.Path+" "+module.Version+": "), module.Path)
	}
	assert.Contains(t, text, "\nGo: LICENSE\n")
	assert.Regexp(t, `go-jose/v4 \S+: json/LICENSE`, text, "a licence below the top of a module")
	assert.Regexp(t, `client_golang \S+: NOTICE`, text)
	assert.NotContains(t, text, "\ngithub.com/stretchr/testify ", "only the tests use it")
}

func TestALibraryWithoutALicenceIsRefused(t *testing.T) {
	root := t.TempDir()
	require.NoError(t, write(root, []file{
		{path: "go.mod", content: []byte("module a\ngo 1.26\nrequire b.test/b v0.0.0\nreplace b.test/b => ./b\n")},
		{path: "cmd/" + name + "/main.go", content: []byte(`package main; import _ "b.test/b"`)},
		{path: "b/go.mod", content: []byte("module b.test/b\n")},
		{path: "b/b.go", content: []byte("package b")},
	}))
	_, err := notices(root, []target{hostTarget})
	assert.ErrorContains(t, err, "b.test/b v0.0.0 has no licence file")
}
