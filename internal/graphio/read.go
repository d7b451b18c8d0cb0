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
	// mostRecordBytes leaves room to indent or escape the 1 MiB of properties that an entity may have.
	mostRecordBytes = 8 << 20
	oversized       = "it is over 8 MiB, and an entity holds at most 1 MiB of properties"
	// headBytes of a file decide its format.
	headBytes = 256 << 10

	// These are the types of records that name none.
	defaultNodeType = "Entity"
	defaultEdgeType = "RELATED_TO"
)

var builtinTypes = schemas.NewRegistry()

// Sink takes a file's records. A *conductor.Importer is one.
type Sink interface {
	Add(conductor.ImportRecord) error
	Skip(conductor.Skipped)
}

// ReadOptions say what a file does not. Both may be nil.
type ReadOptions struct {
	Format   *Format
	Encoding encoding.Encoding
}

// Read hands every record of a file to sink, and returns the file's format. An error names the file and the line.
func Read(name string, from io.Reader, options ReadOptions, sink Sink) (*Format, error) {
	format := options.Format
	in, err := newInput(name, from, options.Encoding, sink)
	if err == nil && format == nil {
		format, err = detect(in.head)
	}
	if err == nil {
		err = format.read(in)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return format, nil
}

// input is a decoded file, and where its records go.
type input struct {
	*bufio.Reader
	// head is the start of the text, which is still to be read.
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
	if in.head = string(head); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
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

// skip lists a record that cannot go in. That is no error, so a reader can return its result and go on.
func (in *input) skip(line int, id, reason string) error {
	in.sink.Skip(conductor.Skipped{File: in.name, Line: line, ID: id, Reason: reason})
	return nil
}

// typeName makes an entity type of another vocabulary's free text.
func typeName(text string) string {
	if _, err := schemas.Compile(schemas.Definition{Name: text}); err != nil {
		return defaultNodeType
	}
	return text
}

// splitLabels reads Neo4j's "A;B" and ":A:B".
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
