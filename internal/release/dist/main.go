// Command dist builds the release: an archive for each target, an MCP bundle, a Claude Code plugin and
// checksums. The same source and Go release give the same bytes. Run it from the repository's top folder.
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"graphconductor/internal/base/version"
)

const (
	name    = "graph-conductor"
	release = name + "-" + version.Number
)

// A target is an OS and an architecture, as Go names them.
type target struct{ os, arch string }

func (t target) String() string { return t.os + "/" + t.arch }

var allTargets = []target{
	{"darwin", "amd64"}, {"darwin", "arm64"},
	{"linux", "amd64"}, {"linux", "arm64"},
	{"windows", "amd64"}, {"windows", "arm64"},
}

// A binary is the program, built for a target.
type binary struct {
	target
	content []byte
}

func main() {
	log.SetFlags(0)
	out := flag.String("out", "dist", "the `folder` to write into")
	list := flag.String("targets", "", "OS/ARCH pairs, between spaces or commas (default: all)")
	flag.Parse()
	if err := run(*out, *list); err != nil {
		log.Fatal("dist: ", err)
	}
}

func run(out, list string) error {
	targets, err := parseTargets(list)
	if err != nil {
		return err
	}
	licences, err := notices(".", targets)
	if err != nil {
		return err
	}
	source, err := readSources(".", licences)
	if err != nil {
		return err
	}
	binaries := make([]binary, len(targets))
	for i, t := range targets {
		log.Println("Building", t)
		if binaries[i], err = build(t); err != nil {
			return fmt.Errorf("build for %s: %w", t, err)
		}
	}
	log.Println("Packing into", out)
	return pack(source, binaries, out)
}

// parseTargets keeps the order of allTargets, so that the order of the list changes no output.
func parseTargets(list string) ([]target, error) {
	wanted := strings.Fields(strings.ReplaceAll(list, ",", " "))
	for _, pair := range wanted {
		if !slices.ContainsFunc(allTargets, func(t target) bool { return t.String() == pair }) {
			return nil, fmt.Errorf("there is no target %q: use any of %v", pair, allTargets)
		}
	}
	unwanted := func(t target) bool { return len(wanted) > 0 && !slices.Contains(wanted, t.String()) }
	return slices.DeleteFunc(slices.Clone(allTargets), unwanted), nil
}

// goCommand prepares a go command for a target. The builder's own settings must not reach the binary.
func goCommand(t target, args ...string) *exec.Cmd {
	command := exec.Command("go", args...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+t.os, "GOARCH="+t.arch,
		"GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=-mod=readonly", "GOWORK=off")
	command.Stderr = os.Stderr
	return command
}

func build(t target) (binary, error) {
	scratch, err := os.MkdirTemp("", name+"-dist-")
	if err != nil {
		return binary{}, err
	}
	defer os.RemoveAll(scratch)
	path := filepath.Join(scratch, name)
	command := goCommand(t, "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "./cmd/"+name)
	if err := command.Run(); err != nil {
		return binary{}, err
	}
	content, err := os.ReadFile(path)
	return binary{t, content}, err
}

// pack writes everything that is released.
func pack(source sources, binaries []binary, out string) error {
	var packages []file
	for _, b := range binaries {
		packed, err := archive(b, slices.Concat(source.manual, source.skill, []file{source.notices}))
		if err != nil {
			return err
		}
		packages = append(packages, packed)
	}
	bundled, err := zipped(append(bundle(binaries), source.notices))
	if err != nil {
		return err
	}
	packages = append(packages, file{path: release + ".mcpb", content: bundled})
	if err := write(out, append(packages, checksums(packages))); err != nil {
		return err
	}
	return write(filepath.Join(out, "claude-code-plugin"), append(plugin(binaries, source.skill), source.notices))
}

// archive holds one folder, with the program and its manual.
func archive(b binary, manual []file) (packed file, err error) {
	folder := release + "-" + b.os + "-" + b.arch
	program := file{path: name, content: b.content, executable: true}
	compress, ending := tarred, ".tar.gz"
	if b.os == "windows" {
		program.path, compress, ending = name+".exe", zipped, ".zip"
	}
	files := append([]file{program}, manual...)
	for i := range files {
		files[i].path = folder + "/" + files[i].path
	}
	packed.path = folder + ending
	packed.content, err = compress(files)
	return packed, err
}

// checksums is in the form that 'sha256sum -c' reads.
func checksums(files []file) file {
	sums := file{path: "SHA256SUMS"}
	for _, f := range files {
		sums.content = fmt.Appendf(sums.content, "%x  %s\n", sha256.Sum256(f.content), f.path)
	}
	return sums
}
