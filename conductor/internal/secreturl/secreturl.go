// Package secreturl detects connection URLs whose password a driver could leak in an error message.
package secreturl

import "strings"

// Ambiguous reports whether a URL's password may contain an unescaped @, /, ? or #. A driver would take the rest of
// such a password for a host, port or database, and would then look it up and quote it in errors.
func Ambiguous(url string) bool {
	_, rest, isURL := strings.Cut(url, "://")
	lastAt := strings.LastIndexByte(rest, '@')
	return isURL && lastAt >= 0 && strings.ContainsAny(rest[:lastAt], "@/?#")
}
