package graphio

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// mostCells is as wide as a spreadsheet gets.
const mostCells = 16_384

// rowReader splits CSV. Unlike encoding/csv it bounds a row's memory, and can take a quote inside a
// bare cell as text without also letting an unclosed quote swallow the file.
type rowReader struct {
	in        *bufio.Reader
	separator byte
	// line is that of the next row.
	line int
	cell []byte
}

type row struct {
	cells     []string
	line      int
	size      int
	oversized bool
}

// isBlank also covers the fence that ends a table pasted from Markdown.
func (r row) isBlank() bool {
	if len(r.cells) == 1 && r.cells[0] == "```" {
		return true
	}
	return !r.oversized && !slices.ContainsFunc(r.cells, func(cell string) bool { return strings.TrimSpace(cell) != "" })
}

// next returns io.EOF after the last row.
func (r *rowReader) next() (row, error) {
	current := row{line: r.line}
	if _, err := r.in.Peek(1); err != nil {
		return current, err
	}
	for end := r.separator; end == r.separator; {
		var err error
		if end, err = r.readCell(&current); err != nil {
			return current, err
		}
		if current.oversized = current.size > mostRecordBytes || len(current.cells) == mostCells; !current.oversized {
			current.cells = append(current.cells, string(r.cell))
		}
	}
	r.line++
	return current, nil
}

// read gives LF at the end of the file.
func (r *rowReader) read() (byte, error) {
	b, err := r.in.ReadByte()
	if errors.Is(err, io.EOF) {
		return '\n', nil
	}
	return b, err
}

func (r *rowReader) keep(in *row, b byte) {
	if in.size++; in.size <= mostRecordBytes {
		r.cell = append(r.cell, b)
	}
}

// readCell returns the byte that ends the cell.
func (r *rowReader) readCell(in *row) (byte, error) {
	r.cell = r.cell[:0]
	for onlySpaces := true; ; {
		switch b, err := r.read(); {
		case err != nil || b == r.separator || b == '\n':
			return b, err
		case b == '"' && onlySpaces:
			return r.readQuoted(in)
		default:
			onlySpaces = onlySpaces && b == ' '
			r.keep(in, b)
		}
	}
}

func (r *rowReader) readQuoted(in *row) (byte, error) {
	r.cell = r.cell[:0]
	for start := r.line; ; {
		b, err := r.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return 0, fmt.Errorf("line %d: a cell opens a quote and never closes it", start)
		}
		switch b {
		case '"':
			if b, err = r.read(); b != '"' && err == nil {
				return r.endQuoted(b, start)
			}
		case '\n':
			r.line++
		}
		if err != nil {
			return 0, err
		}
		r.keep(in, b)
	}
}

func (r *rowReader) endQuoted(b byte, start int) (_ byte, err error) {
	for b == ' ' {
		b, err = r.read()
	}
	if err == nil && b != r.separator && b != '\n' {
		err = fmt.Errorf(`line %d: a quoted cell has text after its closing quote on line %d: write a quote inside it as ""`, start, r.line)
	}
	return b, err
}
