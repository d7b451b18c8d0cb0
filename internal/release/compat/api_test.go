package compat

import (
	"go/types"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"graphconductor/internal/test/mcptest"
)

const modulePath = "graphconductor"

func TestGoAPIStaysCompatible(t *testing.T) {
	ForEachRelease(t, func(t *testing.T, release Release) {
		released := loadPublicPackages(t, release.Source(t))
		report(t, apiBreaks(released, loadPublicPackages(t, mcptest.Root())))
	})
}

// apiBreaks returns the incompatible changes between two versions of the module's public packages.
func apiBreaks(released, current []*types.Package) []string {
	var breaks []string
	for _, change := range apidiff.Changes(flatten(released), flatten(current)).Changes {
		if !change.Compatible {
			breaks = append(breaks, strings.TrimPrefix(change.Message, exportedPrefix))
		}
	}
	return breaks
}

// loadPublicPackages returns the packages that another module can import from the module in root.
func loadPublicPackages(t *testing.T, root string) []*types.Package {
	var paths []string
	for _, pkg := range loadPackages(t, root, packages.NeedName|packages.NeedFiles, "./...") {
		if pkg.Name != "main" && len(pkg.GoFiles) > 0 && !isInternal(pkg.PkgPath) {
			paths = append(paths, pkg.PkgPath)
		}
	}
	require.Contains(t, paths, modulePath+"/conductor")

	var public []*types.Package
	for _, pkg := range loadPackages(t, root, packages.NeedName|packages.NeedTypes, paths...) {
		require.Empty(t, pkg.Errors, pkg.PkgPath)
		public = append(public, pkg.Types)
	}
	return public
}

func loadPackages(t *testing.T, root string, mode packages.LoadMode, patterns ...string) []*packages.Package {
	// With the settings of make build, loading reuses the packages that were compiled for the binary.
	config := &packages.Config{Mode: mode, Dir: root, Env: mcptest.GoBuild().Env, BuildFlags: []string{"-trimpath"}}
	loaded, err := packages.Load(config, patterns...)
	require.NoError(t, err)
	return loaded
}

func isInternal(importPath string) bool {
	return slices.Contains(strings.Split(importPath, "/"), "internal")
}
