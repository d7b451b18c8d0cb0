// Package version holds the program's version number.
package version

// Number is the version of this release.
const Number = "0.1.0"
