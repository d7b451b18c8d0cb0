package graphio

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxCells is the number of columns in a spreadsheet.
const maxCells = 16_384

// rowReader splits CSV into rows. Unlike encoding/csv, it limits the memory that a row takes, and it accepts
// a quote inside an unquoted cell while still reporting a quoted cell that is never closed.
type rowReader struct {
	in        *bufio.Reader
	separator byte
	// line is the line number of the next row.
	line int
	cell []byte
}

type row struct {
	cells     []string
	line      int
	size      int
	oversized bool
}

// isBlank reports whether the row has no values, or is the code fence that ends a table pasted from Markdown.
func (r row) isBlank() bool {
	if len(r.cells) == 1 && r.cells[0] == "```" {
		return true
	}
	hasValue := slices.ContainsFunc(r.cells, func(cell string) bool { return strings.TrimSpace(cell) != "" })
	return !r.oversized && !hasValue
}

// next returns the next row, or io.EOF after the last one.
func (r *rowReader) next() (row, error) {
	current := row{line: r.line}
	if _, err := r.in.Peek(1); err != nil {
		return current, err
	}
	for {
		end, err := r.readCell(&current)
		if err != nil {
			return current, err
		}
		current.oversized = current.size > maxRecordBytes || len(current.cells) == maxCells
		if !current.oversized {
			current.cells = append(current.cells, string(r.cell))
		}
		if end != r.separator {
			r.line++
			return current, nil
		}
	}
}

// readByte returns the next byte, and LF at the end of the file.
func (r *rowReader) readByte() (byte, error) {
	b, err := r.in.ReadByte()
	if errors.Is(err, io.EOF) {
		return '\n', nil
	}
	return b, err
}

// appendToCell adds a byte to the current cell, unless the row is already too large.
func (r *rowReader) appendToCell(in *row, b byte) {
	in.size++
	if in.size <= maxRecordBytes {
		r.cell = append(r.cell, b)
	}
}

// readCell reads one cell into r.cell, and returns the separator or LF that ended it.
func (r *rowReader) readCell(in *row) (byte, error) {
	r.cell = r.cell[:0]
	onlySpaces := true
	for {
		switch b, err := r.readByte(); {
		case err != nil || b == r.separator || b == '\n':
			return b, err
		case b == '"' && onlySpaces:
			return r.readQuoted(in)
		default:
			onlySpaces = onlySpaces && b == ' '
			r.appendToCell(in, b)
		}
	}
}

func (r *rowReader) readQuoted(in *row) (byte, error) {
	r.cell = r.cell[:0]
	start := r.line
	for {
		b, err := r.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return 0, fmt.Errorf("line %d: a cell opens a quote and never closes it", start)
		}
		switch b {
		case '"':
			// A doubled quote stands for one quote, and a single one closes the cell.
			b, err = r.readByte()
			if b != '"' && err == nil {
				return r.endQuoted(b, start)
			}
		case '\n':
			r.line++
		}
		if err != nil {
			return 0, err
		}
		r.appendToCell(in, b)
	}
}

// endQuoted skips spaces after a closing quote, starting with b, and checks that the cell ends there.
func (r *rowReader) endQuoted(b byte, start int) (_ byte, err error) {
	for b == ' ' {
		b, err = r.readByte()
	}
	if err == nil && b != r.separator && b != '\n' {
		err = fmt.Errorf(`line %d: a quoted cell has text after its closing quote on line %d: `+
			`write a quote inside it as ""`, start, r.line)
	}
	return b, err
}
