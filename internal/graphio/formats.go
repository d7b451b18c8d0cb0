package graphio

import (
	"fmt"
	"strings"
)

// Format is a file format. read or write is nil if it supports only the other direction.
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

	// Readable and Writable list the formats that can be imported and exported.
	Readable = List{jsonFormat, graphMLFormat, csvFormat, stixFormat, memoryFormat, flowsintFormat, indicatorsFormat}
	Writable = List{jsonFormat, graphMLFormat, csvFormat, stixFormat, memoryFormat, flowsintFormat, mermaidFormat}
)

// List is a set of formats that a user can choose from.
type List []*Format

// Find returns the format with the given name, ignoring case.
func (l List) Find(name string) (*Format, error) {
	for _, format := range l {
		if strings.EqualFold(format.Name, name) {
			return format, nil
		}
	}
	return nil, fmt.Errorf("--format %q is not known: use %s", name, l)
}

// String lists the formats' names for help texts and errors, as in "json, csv or stix".
func (l List) String() string {
	names := make([]string, len(l))
	for i, format := range l {
		names[i] = format.Name
	}
	return strings.Join(names[:len(l)-1], ", ") + " or " + names[len(l)-1]
}
