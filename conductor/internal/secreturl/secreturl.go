// Package secreturl keeps a URL's password out of error messages.
package secreturl

import "strings"

// Ambiguous reports whether a password with a bare @, /, ? or # may be cut short. Drivers take its
// rest for a host, port or database, which they then look up and quote in errors.
func Ambiguous(url string) bool {
	_, rest, isURL := strings.Cut(url, "://")
	lastAt := strings.LastIndexByte(rest, '@')
	return isURL && lastAt >= 0 && strings.ContainsAny(rest[:lastAt], "@/?#")
}
