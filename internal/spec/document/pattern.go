package document

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
)

// Matching costs the size of the compiled pattern for every byte of text, so both are bounded.
const (
	maxPatternBytes        = 1024
	maxPatternInstructions = 4096
)

// CompilePattern compiles a user's regular expression. The error continues a sentence that starts with the field's
// name.
func CompilePattern(text string) (*regexp.Regexp, error) {
	if len(text) > maxPatternBytes {
		return nil, fmt.Errorf("is longer than %d bytes; shorten the regular expression", maxPatternBytes)
	}
	parsed, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, fmt.Errorf("is not an RE2 regular expression (%s); RE2 has no lookaround or backreferences",
			Truncate(err.Error(), 200))
	}
	if program, err := syntax.Compile(parsed.Simplify()); err != nil || len(program.Inst) > maxPatternInstructions {
		return nil, errors.New("repeats too much; use smaller counts in the regular expression")
	}
	return regexp.Compile(text)
}
