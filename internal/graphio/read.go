package graphio

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"

	"graphconductor/conductor"
	"graphconductor/internal/graphio/charset"
	"graphconductor/schemas"
)

const (
	// maxRecordBytes leaves room for indenting or escaping the 1 MiB of properties that an entity may have.
	maxRecordBytes  = 8 << 20
	oversizedReason = "it is over 8 MiB, and an entity holds at most 1 MiB of properties"
	// headBytes is how much of a file is examined to detect its format.
	headBytes = 256 << 10

	// These types are given to records that do not specify one.
	defaultNodeType = "Entity"
	defaultEdgeType = "RELATED_TO"
)

var builtinTypes = schemas.NewRegistry()

// Sink receives a file's records. *conductor.Importer implements it.
type Sink interface {
	Add(conductor.ImportRecord) error
	Skip(conductor.Skipped)
}

// ReadOptions sets a file's format and encoding. One that is nil is detected from the content.
type ReadOptions struct {
	Format   *Format
	Encoding encoding.Encoding
}

// Read passes every record of a file to sink, and returns the file's format. Errors name the file and the line.
func Read(name string, from io.Reader, options ReadOptions, sink Sink) (*Format, error) {
	in, err := newInput(name, from, options.Encoding, sink)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	format := options.Format
	if format == nil {
		if format, err = detect(in.head); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	if err := format.read(in); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return format, nil
}

// input is what a format's reader works with: the file's text as UTF-8, and the sink for its records.
type input struct {
	*bufio.Reader
	// head is a copy of the start of the text. Looking at it consumes nothing.
	head string
	name string
	sink Sink
}

func newInput(name string, from io.Reader, given encoding.Encoding, sink Sink) (*input, error) {
	text, err := charset.NewReader(from, given)
	if err != nil {
		return nil, err
	}
	in := &input{Reader: bufio.NewReaderSize(text, headBytes), name: name, sink: sink}
	head, err := in.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	in.head = string(head)
	return in, nil
}

func (in *input) addNode(line int, node conductor.ImportRecord) error {
	if node.EntityType == "" {
		return in.skip(line, node.ID, "it has no type")
	}
	return in.add(line, node)
}

func (in *input) addEdge(line int, edge conductor.ImportRecord) error {
	switch {
	case edge.SourceID == "":
		return in.skip(line, edge.ID, "it has no source")
	case edge.TargetID == "":
		return in.skip(line, edge.ID, "it has no target")
	case edge.EdgeType == "":
		return in.skip(line, edge.ID, "it has no type")
	}
	return in.add(line, edge)
}

func (in *input) add(line int, record conductor.ImportRecord) error {
	record.File, record.Line = in.name, line
	return in.sink.Add(record)
}

// skip reports a record that cannot be imported. It always returns nil, so that a reader can write "return
// in.skip(...)" and carry on with the next record.
func (in *input) skip(line int, id, reason string) error {
	in.sink.Skip(conductor.Skipped{File: in.name, Line: line, ID: id, Reason: reason})
	return nil
}

// entityTypeOrDefault returns text if it is a valid entity type name, and otherwise defaultNodeType.
func entityTypeOrDefault(text string) string {
	if _, err := schemas.Compile(schemas.Definition{Name: text}); err != nil {
		return defaultNodeType
	}
	return text
}

// splitLabels splits a list of Neo4j labels, written as "A;B" or ":A:B".
func splitLabels(text string) (labels []string) {
	separator := ";"
	if strings.HasPrefix(text, ":") {
		separator = ":"
	}
	for label := range strings.SplitSeq(text, separator) {
		if label = strings.TrimSpace(label); label != "" {
			labels = append(labels, label)
		}
	}
	return labels
}
