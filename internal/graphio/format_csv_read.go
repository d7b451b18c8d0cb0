package graphio

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

func readCSV(in *input) error {
	h, found := findHeader(in.head, 1)
	if !found {
		return errors.New("line 1: it has no known CSV header. " + knownHeaders)
	}
	if err := h.check(); err != nil {
		return err
	}
	if _, err := in.Discard(h.offset); err != nil {
		return err
	}
	rows := rowReader{in: in.Reader, separator: h.separator, line: h.line}
	for {
		r, err := rows.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		// This skips the header itself, and also its repetitions in files that were concatenated.
		if r.isBlank() || slices.Equal(r.cells, h.cells) {
			continue
		}
		if err := in.addRow(&h, r); err != nil {
			return err
		}
	}
}

// csvRecord collects a row's values until it is known whether the row is a node or an edge.
type csvRecord struct {
	conductor.ImportRecord
	properties  *jsonx.Object
	labels      []string
	filledCells int
}

func (in *input) addRow(h *header, r row) error {
	record := csvRecord{properties: jsonx.ParseObject("")}
	var firstErr error
	for i, cell := range r.cells {
		if h.isPadded {
			cell = strings.TrimSpace(cell)
		}
		if cell != "" {
			// Carry on after a bad cell, because the report needs the row's id, which may come later.
			firstErr = cmp.Or(firstErr, record.set(h, i, cell))
		}
	}
	switch {
	case r.oversized:
		return in.skip(r.line, record.ID, oversizedReason)
	case firstErr != nil:
		return in.rejectRecord(r.line, record.ID, firstErr)
	case record.isEdge(h):
		return in.addEdge(r.line, record.edge(h))
	case record.ID == "" && h.has(idRole) && !h.isNative:
		return in.skip(r.line, "", "it has no id")
	case len(record.labels) == 0 && (h.isNative || record.isFooter() && (h.has(nodeTypeRole) || h.has(labelRole))):
		return in.skip(r.line, record.ID, "it has no type")
	}
	return in.addNode(r.line, record.node(h))
}

// isEdge reports whether the row has the values of an edge, or is in a table that holds only edges.
func (c *csvRecord) isEdge(h *header) bool {
	return c.SourceID != "" || c.TargetID != "" || c.EdgeType != "" && len(c.labels) == 0 ||
		h.hasEnds() && !h.has(nodeTypeRole)
}

// isFooter reports whether the row looks like a note or a total below the table.
func (c *csvRecord) isFooter() bool { return c.filledCells == 1 || strings.EqualFold(c.ID, "total") }

func (c *csvRecord) set(h *header, index int, cell string) error {
	if index >= len(h.fields) || h.fields[index] == (field{}) {
		if strings.TrimSpace(cell) == "" {
			return nil
		}
		return fmt.Errorf("%.40q is in column %d, which has no heading: quote any value that holds %q",
			cell, index+1, h.separator)
	}
	f := h.fields[index]
	c.filledCells++
	var err error
	if f.role == overflowRole {
		err = mergeJSONObject(c.properties, cell)
	} else {
		// A column can have a role and set a property too, as Neo4j's personId:ID does.
		c.setRole(h, f, strings.TrimSpace(cell))
		if f.name != "" {
			err = c.setProperty(h, f, cell)
		}
	}
	if err != nil {
		return badValue(h.cells[index], cell, err)
	}
	return nil
}

func (c *csvRecord) setRole(h *header, f field, text string) {
	if f.role == propertyRole || text == "" {
		return
	}
	if h.isNative {
		text = jsonx.Unquote(unescapeCell(text))
	} else if f.idSpace != "" {
		text = f.idSpace + ":" + text
	}
	switch f.role {
	case idRole:
		c.ID, c.labels = text, append(c.labels, splitLabels(f.label)...)
	case sourceRole:
		c.SourceID = text
	case targetRole:
		c.TargetID = text
	case edgeTypeRole:
		c.EdgeType = text
	case nodeTypeRole, labelRole:
		if h.isNative || f.role == labelRole && h.hasEnds() {
			c.labels = []string{text}
		} else {
			c.labels = append(c.labels, splitLabels(text)...)
		}
	}
}

func (c *csvRecord) setProperty(h *header, f field, cell string) error {
	value, err := h.value(f, cell)
	if err != nil || value == "" {
		return err
	}
	if earlier := c.properties.Get(f.name); earlier != "" && !jsonx.Equal(earlier, value) {
		return errors.New("differs from its value in another column of that name")
	}
	c.properties.Set(f.name, value)
	return nil
}

// value converts a cell to JSON according to its column's type.
func (h *header) value(f field, cell string) (string, error) {
	decimalComma := h.separator == ';'
	switch {
	case !f.isList && f.typ == textType && h.isNative:
		return unescapeCell(cell), nil
	case !f.isList:
		return f.typ.parse(cell, decimalComma)
	}
	// Gremlin writes a semicolon inside an element as \;. NUL stands in for it here, since the text cannot contain NUL.
	var elements []byte
	for element := range strings.SplitSeq(strings.ReplaceAll(cell, `\;`, "\x00"), ";") {
		value, err := f.typ.parse(strings.ReplaceAll(element, "\x00", ";"), decimalComma)
		if err != nil {
			return "", err
		}
		if value != "" {
			elements = append(append(elements, ','), value...)
		}
	}
	return "[" + strings.TrimPrefix(string(elements), ",") + "]", nil
}

func (c *csvRecord) node(h *header) conductor.ImportRecord {
	entityType := typeOfLabels(c.labels, c.properties)
	if h.isGephi {
		entityType = entityTypeOrDefault(strings.TrimSpace(jsonx.Unquote(c.properties.Get("type"))))
	}
	c.normaliseRequiredNames(entityType)
	return conductor.ImportRecord{
		ID: c.ID, EntityType: entityType, Properties: rawOf(c.properties), Foreign: !h.isNative,
	}
}

// normaliseRequiredNames renames properties such as "Full Name" to the spelling that a built-in type requires.
func (c *csvRecord) normaliseRequiredNames(entityType string) {
	builtin, ok := builtinTypes.Lookup(entityType)
	if !ok {
		return
	}
	for name, value := range c.properties.All() {
		wanted := strings.ReplaceAll(strings.ToLower(name), " ", "_")
		if c.properties.Get(wanted) == "" && slices.Contains(builtin.Required(), wanted) {
			c.properties.Set(name, "")
			c.properties.Set(wanted, value)
		}
	}
}

func (c *csvRecord) edge(h *header) conductor.ImportRecord {
	edge := c.ImportRecord
	if h.isGephi {
		edge.EdgeType = edgeTypeFromProperties(c.properties)
	} else if len(c.labels) > 0 && !h.isNative {
		edge.EdgeType = cmp.Or(edge.EdgeType, c.labels[0])
	}
	edge.EdgeType, edge.Properties = cmp.Or(edge.EdgeType, defaultEdgeType), rawOf(c.properties)
	return edge
}

// edgeTypeFromProperties picks an edge type from the properties, for tools that have no edge types. It
// ignores the directions that Gephi puts under "type".
func edgeTypeFromProperties(properties *jsonx.Object) string {
	for _, name := range []string{"kind", "type", "label"} {
		text := strings.TrimSpace(jsonx.Unquote(properties.Get(name)))
		if !slices.Contains([]string{"", "directed", "undirected", "mixed"}, strings.ToLower(text)) {
			return text
		}
	}
	return ""
}
