// Package shell quotes the words of commands that the program prints for the user to paste into a POSIX shell.
package shell

import (
	"regexp"
	"strings"
)

var plainWord = regexp.MustCompile(`^[\w%+,./:=@-]+$`)

// Quote returns text as one shell word. It adds quotes only where they are needed.
func Quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
