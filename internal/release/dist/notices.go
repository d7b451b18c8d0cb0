package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const noticesName = "THIRD_PARTY_NOTICES.txt"

// licenceName matches the files that a library's licence asks us to pass on.
var licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|copyright|notice|patents)([-_.].*)?$`)

// listedPackage is the part of the output of 'go list -json' that says where a package comes from.
type listedPackage struct {
	Dir, Root string
	Standard  bool
	Module    struct {
		Path, Version, Dir string
		Main               bool
	}
}

// notices returns one file with the licences of Go and of every module that is compiled into the
// binary for any of the targets.
func notices(root string, targets []target) (file, error) {
	// licences maps each library's title to its licence files, by their paths in the library.
	licences := map[string]map[string][]byte{}
	for _, t := range targets {
		packages, err := listPackages(root, t)
		if err != nil {
			return file{}, err
		}
		for _, p := range packages {
			if err := addLicences(licences, p); err != nil {
				return file{}, err
			}
		}
	}
	text := []byte(title + " is built with the following software, under these licences.\n")
	for _, library := range slices.Sorted(maps.Keys(licences)) {
		if len(licences[library]) == 0 {
			return file{}, fmt.Errorf("%s has no licence file, so it cannot be distributed", library)
		}
		for _, path := range slices.Sorted(maps.Keys(licences[library])) {
			text = fmt.Appendf(text, "\n%s\n%s: %s\n\n%s\n",
				strings.Repeat("=", 80), library, path, bytes.TrimSpace(licences[library][path]))
		}
	}
	return file{path: noticesName, content: text}, nil
}

func listPackages(root string, t target) ([]listedPackage, error) {
	command := goCommand(t, "list", "-deps", "-json=Dir,Root,Standard,Module", "./cmd/"+name)
	command.Dir = root
	output, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("list the libraries for %s: %w", t, err)
	}
	var packages []listedPackage
	decoder := json.NewDecoder(bytes.NewReader(output))
	for {
		var p listedPackage
		err := decoder.Decode(&p)
		if errors.Is(err, io.EOF) {
			return packages, nil
		}
		if err != nil {
			return nil, err
		}
		packages = append(packages, p)
	}
}

// addLicences reads the licence files from a package's folder up to the top of its module, because
// code that a module has copied from elsewhere keeps its licence beside it.
func addLicences(licences map[string]map[string][]byte, p listedPackage) error {
	if p.Module.Main {
		return nil
	}
	library, top, start := p.Module.Path+" "+p.Module.Version, p.Module.Dir, p.Dir
	if p.Standard {
		library, top, start = "Go", p.Root, p.Root
	}
	if licences[library] == nil {
		licences[library] = map[string][]byte{}
	}
	for dir := start; len(dir) >= len(top); dir = filepath.Dir(dir) {
		entries, err := os.ReadDir(dir)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if entry.IsDir() || !licenceName.MatchString(entry.Name()) || filepath.Ext(entry.Name()) == ".go" {
				continue
			}
			path := filepath.Join(dir, entry.Name())
			content, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			licences[library][filepath.ToSlash(path[len(top)+1:])] = content
		}
	}
	return nil
}
