// Package jsonscan walks a JSON stream one value at a time. Unlike json.Decoder it counts lines, and
// gets past a value of any size in bounded memory.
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
	// Raw is valid JSON, unless Oversized says that it is only the start.
	Raw       string
	Oversized bool
	Line      int
}

// Scanner reads text whose lines end in LF.
type Scanner struct {
	in     *bufio.Reader
	most   int
	line   int
	buffer []byte
}

// New returns a scanner that keeps up to most bytes of a value.
func New(in *bufio.Reader, most int) *Scanner { return &Scanner{in: in, most: most, line: 1} }

// Peek returns the next byte that is not white space, or 0 at the end.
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

// Object reads an object. visit must read each member's value.
func (s *Scanner) Object(visit func(name string) error) error {
	return s.sequence("{", "}", func() error {
		name, err := s.Value()
		if err != nil {
			return err
		} else if !jsonx.IsString(name.Raw) {
			return fmt.Errorf("line %d: this is not valid JSON: expected a name in double quotes", name.Line)
		}
		if _, err := s.take(":"); err != nil {
			return err
		}
		return visit(jsonx.Unquote(name.Raw))
	})
}

// Array reads an array, or null, and visits its elements.
func (s *Scanner) Array(visit func(Value) error) error {
	if next, err := s.Peek(); err != nil {
		return err
	} else if next == 'n' {
		_, err = s.Value()
		return err
	}
	return s.sequence("[", "]", func() error { return s.Visit(visit) })
}

func (s *Scanner) sequence(opening, closing string, item func() error) error {
	if _, err := s.take(opening); err != nil {
		return err
	}
	next, err := s.Peek()
	if next == closing[0] {
		_, err = s.take(closing)
	}
	for err == nil && next != closing[0] {
		if err = item(); err == nil {
			next, err = s.take("," + closing)
		}
	}
	return err
}

// take reads one of some punctuation marks.
func (s *Scanner) take(marks string) (byte, error) {
	next, err := s.Peek()
	switch {
	case err != nil:
		return 0, err
	case next == 0:
		return 0, fmt.Errorf("line %d: the file ends in the middle of its JSON", s.line)
	case strings.IndexByte(marks, next) < 0:
		found, _, _ := s.in.ReadRune() // Peek has seen it
		return 0, fmt.Errorf("line %d: expected %s in the JSON, and found %q", s.line, strings.Join(strings.Split(marks, ""), " or "), found)
	}
	return s.in.ReadByte()
}

// Visit reads a value and hands it on.
func (s *Scanner) Visit(visit func(Value) error) error {
	value, err := s.Value()
	if err != nil {
		return err
	}
	return visit(value)
}

// Value reads the next value whole.
func (s *Scanner) Value() (Value, error) {
	if _, err := s.Peek(); err != nil {
		return Value{}, err
	}
	value := Value{Line: s.line}
	ended, err := s.gather()
	if err != nil {
		return value, err
	}
	if value.Oversized = len(s.buffer) > s.most; !ended || !value.Oversized && !json.Valid(s.buffer) {
		return value, s.explain(value.Line)
	}
	value.Raw = string(s.buffer)
	return value, nil
}

// gather buffers a value by its brackets and quotes alone, and reports whether it found the end.
func (s *Scanner) gather() (ended bool, err error) {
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
		case len(s.buffer) <= s.most:
			s.buffer = append(s.buffer, b)
		}
		switch {
		case b == '\n':
			if s.line++; inString {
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

// explain finds the fault in a buffered value that starts on a line.
func (s *Scanner) explain(line int) error {
	err := json.NewDecoder(bytes.NewReader(s.buffer)).Decode(new(json.RawMessage))
	if err == nil {
		err = json.Unmarshal(s.buffer, new(json.RawMessage))
	}
	fault, isSyntax := errors.AsType[*json.SyntaxError](err)
	if !isSyntax {
		return fmt.Errorf("line %d: the JSON value that starts here has no end", line)
	}
	within := ""
	at := line + bytes.Count(s.buffer[:max(0, fault.Offset-1)], []byte("\n"))
	if at != line {
		within = fmt.Sprintf(", in the value that starts on line %d", line)
	}
	return fmt.Errorf("line %d: this is not valid JSON: %w%s", at, fault, within)
}
