package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// sources are the files that go into the packages besides the binaries.
type sources struct {
	manual, skill []file
	notices       file
}

// readSources reads the manual and the skill from the checkout at root.
func readSources(root string, notices file) (sources, error) {
	manual, err := trackedFiles(root, "README.md", "CONTRIBUTING.md", "docs", "examples")
	if err != nil {
		return sources{}, err
	}
	skill, err := trackedFiles(root, "skills/"+name)
	return sources{manual: manual, skill: skill, notices: notices}, err
}

// trackedFiles reads the files that git tracks under some paths, except tests and hidden files. Asking git
// keeps out what tools leave in a checkout, such as __pycache__.
func trackedFiles(root string, paths ...string) ([]file, error) {
	command := exec.Command("git", append([]string{"ls-files", "-z", "--"}, paths...)...)
	command.Dir, command.Stderr = root, os.Stderr
	output, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("list the tracked files, which needs git and a clone: %w", err)
	}
	if len(output) == 0 {
		return nil, fmt.Errorf("git tracks no file under %s", strings.Join(paths, ", "))
	}
	var files []file
	for path := range strings.SplitSeq(strings.TrimSuffix(string(output), "\x00"), "\x00") {
		if strings.Contains(path, "/.") || strings.HasSuffix(path, "_test.go") {
			continue
		}
		content, err := os.ReadFile(filepath.Join(root, path))
		if err != nil {
			return nil, err
		}
		files = append(files, file{path: path, content: content})
	}
	return files, nil
}
