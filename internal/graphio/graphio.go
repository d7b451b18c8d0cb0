// Package graphio reads and writes graphs as files. Every format streams, and numbers stay text.
package graphio

import (
	"fmt"
	"strings"
)

// Format is one kind of file.
type Format struct {
	Name  string
	read  func(*input) error
	write func(*output, Graph) error
}

var (
	jsonFormat       = &Format{"json", readJSON, writeJSON}
	stixFormat       = &Format{"stix", readSTIX, writeSTIX}
	memoryFormat     = &Format{"memory", readMemory, writeMemory}
	flowsintFormat   = &Format{"flowsint", readFlowsint, writeFlowsint}
	graphMLFormat    = &Format{"graphml", readGraphML, writeGraphML}
	csvFormat        = &Format{"csv", readCSV, writeCSV}
	indicatorsFormat = &Format{Name: "indicators", read: readIndicators}
	mermaidFormat    = &Format{Name: "mermaid", write: writeMermaid}

	// Readable and Writable are the formats of import and of export.
	Readable = List{jsonFormat, graphMLFormat, csvFormat, stixFormat, memoryFormat, flowsintFormat, indicatorsFormat}
	Writable = List{jsonFormat, graphMLFormat, csvFormat, stixFormat, memoryFormat, flowsintFormat, mermaidFormat}
)

// List is a choice of formats.
type List []*Format

// Find returns the format with a name, in any letter case.
func (l List) Find(name string) (*Format, error) {
	for _, format := range l {
		if strings.EqualFold(format.Name, name) {
			return format, nil
		}
	}
	return nil, fmt.Errorf("--format %q is not known: use %s", name, l)
}

func (l List) String() string {
	names := make([]string, len(l))
	for i, format := range l {
		names[i] = format.Name
	}
	return strings.Join(names[:len(l)-1], ", ") + " or " + names[len(l)-1]
}
