package testservers

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"
)

var (
	//go:embed neo4j/pom.xml
	neo4jProject []byte
	//go:embed neo4j/Launcher.java
	neo4jLauncher []byte
)

const classArchive = "classes.jsa"

// locateNeo4j returns the folder of Neo4j's jars and the launcher. The first process to need it builds it.
func locateNeo4j() (string, error) {
	if _, err := onPath("java"); err != nil {
		return "", err
	}
	folder, lock, err := lockInCache("neo4j", slices.Concat(neo4jProject, neo4jLauncher))
	if err != nil {
		return "", err
	}
	defer lock.Close()
	complete := filepath.Join(folder, "complete")
	if _, err := os.Stat(complete); err == nil {
		return folder, nil
	}
	if err := buildNeo4j(folder); err != nil {
		return "", err
	}
	if err := archiveNeo4jClasses(folder); err != nil {
		return "", err
	}
	return folder, os.WriteFile(complete, nil, 0o644)
}

// lockInCache returns a path in the user's cache that is derived from the key, and a file lock on it. It waits while
// another process holds that lock.
func lockInCache(prefix string, key []byte) (string, *flock.Flock, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", nil, err
	}
	path := filepath.Join(cache, "graph-conductor-test", fmt.Sprintf("%s-%.6x", prefix, sha256.Sum256(key)))
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 4*hangTimeout)
	defer cancel()
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, pollInterval); err != nil {
		return "", nil, fmt.Errorf("wait for %s: %w", lock.Path(), err)
	}
	return path, lock, nil
}

// buildNeo4j fetches Neo4j's jars with Maven, and compiles the launcher.
func buildNeo4j(folder string) error {
	steps := [][]string{
		{"mvn", "--batch-mode", "--quiet", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies",
			"-DoutputDirectory=lib", "-DincludeScope=runtime"},
		{"javac", "--release", "17", "-proc:none", "-cp", filepath.Join("lib", "*"), "Launcher.java"},
		{"jar", "cf", filepath.Join("lib", "launcher.jar"), "Launcher.class"},
	}
	for _, step := range steps {
		if _, err := onPath(step[0]); err != nil {
			return err
		}
	}
	fmt.Fprintln(os.Stderr, "Fetching Neo4j for the tests, once, into", folder)
	if err := errors.Join(os.RemoveAll(folder), os.Mkdir(folder, 0o755),
		os.WriteFile(filepath.Join(folder, "pom.xml"), neo4jProject, 0o644),
		os.WriteFile(filepath.Join(folder, "Launcher.java"), neo4jLauncher, 0o644)); err != nil {
		return err
	}
	for _, step := range steps {
		command := exec.Command(step[0], step[1:]...)
		command.Dir = folder
		if err := run(command); err != nil {
			// The usual causes are no network and an old JDK.
			return &missingError{"Neo4j could not be installed: " + err.Error()}
		}
	}
	return nil
}

// archiveNeo4jClasses runs the server once so that the JVM archives the classes that it loads, which makes later
// starts quicker.
func archiveNeo4jClasses(folder string) error {
	home := filepath.Join(folder, "first-run")
	if err := os.Mkdir(home, 0o700); err != nil {
		return err
	}
	defer os.RemoveAll(home)
	port, err := freePort()
	if err != nil {
		return err
	}
	command := neo4jCommand(folder, port, rand.Text(), "-XX:ArchiveClassesAtExit="+filepath.Join(folder, classArchive))
	command.Dir = home
	command.Args = append(command.Args,
		"CREATE CONSTRAINT FOR (n:A) REQUIRE n.id IS UNIQUE",
		"UNWIND [1, 2] AS id MERGE (a:A {id: id}) SET a += {b: 1} MERGE (a)-[r:R]->(a) RETURN count(r)",
		deleteNodes)
	return run(command)
}
