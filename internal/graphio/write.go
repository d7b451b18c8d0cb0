package graphio

import (
	"bufio"
	"context"
	"io"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/present/termtext"
)

// Graph calls visit for every node and then every edge. It yields the same entities each time, since some
// formats need two passes.
type Graph func(visit func(conductor.Entity) error) error

// Snapshot returns a workspace's graph at a moment. The zero Moment means the time of the first pass, and
// later passes see the same state.
func Snapshot(ctx context.Context, session *conductor.Session, at conductor.Moment) Graph {
	return func(visit func(conductor.Entity) error) error {
		seq, err := session.Export(ctx, at, visit)
		if err == nil {
			at = conductor.Moment{AtSeq: &seq}
		}
		return err
	}
}

// Omitted counts the entities that a format cannot hold.
type Omitted struct{ Nodes, Edges int }

// Write streams a graph in one of the Writable formats.
func (f *Format) Write(to io.Writer, graph Graph) (Omitted, error) {
	out := newOutput(to)
	if err := f.write(out, graph); err != nil {
		return Omitted{}, err
	}
	return out.omitted, out.buffer.Flush()
}

// output is what a format's writer prints to. After a failed write every later one fails too, so a writer
// needs to check only the last print of each record.
type output struct {
	buffer  *bufio.Writer
	omitted Omitted
	// inList is set once the current JSON list has an element.
	inList bool
}

func newOutput(to io.Writer) *output { return &output{buffer: bufio.NewWriterSize(to, 64<<10)} }

func (out *output) print(texts ...string) (err error) {
	for _, text := range texts {
		_, err = out.buffer.WriteString(text)
	}
	return err
}

// printElement prints an element of a JSON list on a line of its own, so that exports can be compared with diff.
func (out *output) printElement(raw string) error {
	separator := "\n"
	if out.inList {
		separator = ",\n"
	}
	out.inList = true
	return out.print(separator, termtext.SafeJSON(raw))
}

// printNodesAndEdges prints a JSON object that ends with the lists "nodes" and "edges". opening is the
// object's text before them.
func (out *output) printNodesAndEdges(opening string, graph Graph, encode func(conductor.Entity) string) error {
	between := "\n],\"edges\":["
	_ = out.print(opening, `"nodes":[`)
	err := graph(func(entity conductor.Entity) error {
		if isEdge(entity) && between != "" {
			_ = out.print(between)
			between, out.inList = "", false
		}
		return out.printElement(encode(entity))
	})
	if err != nil {
		return err
	}
	return out.print(between, "\n]}\n")
}

func isEdge(entity conductor.Entity) bool { return entity.EdgeType != "" }

func propertiesOf(entity conductor.Entity) *jsonx.Object {
	return jsonx.ParseObject(string(entity.Properties))
}

// caption returns the text to display for a node: its label, key or name, or failing those its id.
func caption(id, entityType string, properties *jsonx.Object) string {
	names := []string{"name", "full_name", "title", "label"}
	if builtin, ok := builtinTypes.Lookup(entityType); ok {
		names = append(builtin.Required(), names...)
	}
	for _, name := range append([]string{"nodeLabel"}, names...) {
		if text := textOf(properties.Get(name)); text != "" {
			return text
		}
	}
	return id
}
