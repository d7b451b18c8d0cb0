// Command aliasdoc copies the definition of an internal type into the doc comment of each public alias of it.
//
// The types that the engine shares with its internal packages are defined there, and the public packages export them as
// aliases. "go doc" shows only the right-hand side of an alias, so without the copy a user could not see the fields.
//
// Run it from anywhere in the module:
//
//	go generate ./conductor                        # updates all the public packages
//	go run ./internal/release/aliasdoc conductor   # updates only the named ones
//
// It only parses source files, so it is quick and works even while the packages do not compile.
package main

import (
	"log"
	"os"
)

// publicPackages are the folders whose aliases are documented, relative to the module's root. A type that has an alias
// in several of them goes by the first one's name, except in a package that has its own.
var publicPackages = []string{"conductor", "conductor/runs", "conductor/workflows"}

func main() {
	log.SetFlags(0)
	log.SetPrefix("aliasdoc: ")
	dirs := os.Args[1:]
	if len(dirs) == 0 {
		dirs = publicPackages
	}
	if err := run(".", publicPackages, dirs); err != nil {
		log.Fatal(err)
	}
}

// run rewrites the outdated files in dirs, in the module that contains the folder start.
func run(start string, public, dirs []string) error {
	files, err := outdatedFiles(start, public, dirs)
	if err != nil {
		return err
	}
	for name, content := range files {
		if err := os.WriteFile(name, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}
