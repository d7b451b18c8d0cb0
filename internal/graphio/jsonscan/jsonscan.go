// Package jsonscan reads a JSON stream one value at a time. Unlike json.Decoder, it counts lines and can skip
// a value of any size in bounded memory.
package jsonscan

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"graphconductor/internal/base/jsonx"
)

// Value is the text of one JSON value.
type Value struct {
	// Raw is valid JSON, unless Oversized is set. Then it is only the start of the value.
	Raw       string
	Oversized bool
	Line      int
}

// Scanner reads JSON from text whose lines end in LF.
type Scanner struct {
	in            *bufio.Reader
	maxValueBytes int
	line          int
	buffer        []byte
}

// New returns a scanner that keeps at most maxValueBytes of each value.
func New(in *bufio.Reader, maxValueBytes int) *Scanner {
	return &Scanner{in: in, maxValueBytes: maxValueBytes, line: 1}
}

// Peek skips white space and returns the next byte without consuming it, or 0 at the end of the stream.
func (s *Scanner) Peek() (byte, error) {
	for {
		switch b, err := s.in.ReadByte(); {
		case errors.Is(err, io.EOF):
			return 0, nil
		case err != nil:
			return 0, err
		case b == '\n':
			s.line++
		case b != ' ' && b != '\t':
			return b, s.in.UnreadByte()
		}
	}
}

// Each calls visit, which must read one value, until the stream ends.
func (s *Scanner) Each(visit func() error) error {
	for {
		if next, err := s.Peek(); next == 0 {
			return err
		}
		if err := visit(); err != nil {
			return err
		}
	}
}

// Object reads an object and calls visit with each member's name. visit must read the member's value.
func (s *Scanner) Object(visit func(name string) error) error {
	return s.sequence("{", "}", func() error {
		name, err := s.Value()
		if err != nil {
			return err
		}
		if !jsonx.IsString(name.Raw) {
			return fmt.Errorf("line %d: this is not valid JSON: expected a name in double quotes", name.Line)
		}
		if _, err := s.expect(":"); err != nil {
			return err
		}
		return visit(jsonx.Unquote(name.Raw))
	})
}

// Array reads an array, or null, and visits its elements.
func (s *Scanner) Array(visit func(Value) error) error {
	next, err := s.Peek()
	if err != nil {
		return err
	}
	if next == 'n' {
		_, err = s.Value()
		return err
	}
	return s.sequence("[", "]", func() error { return s.Visit(visit) })
}

// sequence reads comma-separated items between two brackets.
func (s *Scanner) sequence(opening, closing string, item func() error) error {
	if _, err := s.expect(opening); err != nil {
		return err
	}
	next, err := s.Peek()
	if err != nil {
		return err
	}
	if next == closing[0] {
		_, err := s.expect(closing)
		return err
	}
	for {
		if err := item(); err != nil {
			return err
		}
		if mark, err := s.expect("," + closing); err != nil || mark == closing[0] {
			return err
		}
	}
}

// expect consumes and returns the next byte, which must be one of the given punctuation marks.
func (s *Scanner) expect(marks string) (byte, error) {
	next, err := s.Peek()
	switch {
	case err != nil:
		return 0, err
	case next == 0:
		return 0, fmt.Errorf("line %d: the file ends in the middle of its JSON", s.line)
	case strings.IndexByte(marks, next) < 0:
		found, _, _ := s.in.ReadRune() // this cannot fail after Peek
		expected := strings.Join(strings.Split(marks, ""), " or ")
		return 0, fmt.Errorf("line %d: expected %s in the JSON, and found %q", s.line, expected, found)
	}
	return s.in.ReadByte()
}

// Visit reads the next value and passes it to visit.
func (s *Scanner) Visit(visit func(Value) error) error {
	value, err := s.Value()
	if err != nil {
		return err
	}
	return visit(value)
}

// Value reads the next value, including anything nested in it.
func (s *Scanner) Value() (Value, error) {
	if _, err := s.Peek(); err != nil {
		return Value{}, err
	}
	value := Value{Line: s.line}
	ended, err := s.bufferValue()
	if err != nil {
		return value, err
	}
	value.Oversized = len(s.buffer) > s.maxValueBytes
	if !ended || !value.Oversized && !json.Valid(s.buffer) {
		return value, s.syntaxError(value.Line)
	}
	value.Raw = string(s.buffer)
	return value, nil
}

// bufferValue reads the next value into s.buffer, and reports whether it found the value's end. It only
// matches brackets and quotes, and validates nothing.
func (s *Scanner) bufferValue() (ended bool, err error) {
	s.buffer = s.buffer[:0]
	depth, inString, escaped := 0, false, false
	for {
		b, err := s.in.ReadByte()
		isScalar := depth == 0 && !inString && len(s.buffer) > 0
		switch {
		case errors.Is(err, io.EOF):
			return isScalar, nil
		case err != nil:
			return false, err
		case isScalar && strings.IndexByte(",:]} \t\n", b) >= 0:
			return true, s.in.UnreadByte()
		case len(s.buffer) <= s.maxValueBytes:
			s.buffer = append(s.buffer, b)
		}
		switch {
		case b == '\n':
			s.line++
			if inString {
				return false, nil
			}
		case escaped:
			escaped = false
		case b == '"':
			inString = !inString
		case inString:
			escaped = b == '\\'
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			depth--
		}
		if depth <= 0 && !inString && (b == '"' || b == '}' || b == ']') {
			return true, nil
		}
	}
}

// syntaxError describes what is wrong with the buffered value, which starts on the given line.
func (s *Scanner) syntaxError(line int) error {
	err := json.NewDecoder(bytes.NewReader(s.buffer)).Decode(new(json.RawMessage))
	if err == nil {
		err = json.Unmarshal(s.buffer, new(json.RawMessage))
	}
	syntaxErr, isSyntax := errors.AsType[*json.SyntaxError](err)
	if !isSyntax {
		return fmt.Errorf("line %d: the JSON value that starts here has no end", line)
	}
	within := ""
	at := line + bytes.Count(s.buffer[:max(0, syntaxErr.Offset-1)], []byte("\n"))
	if at != line {
		within = fmt.Sprintf(", in the value that starts on line %d", line)
	}
	return fmt.Errorf("line %d: this is not valid JSON: %w%s", at, syntaxErr, within)
}
