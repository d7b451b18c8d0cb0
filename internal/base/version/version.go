// Package version names this build.
package version

// Number is the release.
const Number = "0.1.0"
