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
	for rows := (rowReader{in: in.Reader, separator: h.separator, line: h.line}); ; {
		r, err := rows.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		// Files that were joined repeat the header.
		if err == nil && !r.isBlank() && !slices.Equal(r.cells, h.cells) {
			err = in.addRow(&h, r)
		}
		if err != nil {
			return err
		}
	}
}

// csvRecord is a row on its way to being a node or an edge.
type csvRecord struct {
	conductor.ImportRecord
	properties *jsonx.Object
	labels     []string
	filled     int
}

func (in *input) addRow(h *header, r row) error {
	record := csvRecord{properties: jsonx.ParseObject("")}
	var fault error
	for i, cell := range r.cells {
		if h.isPadded {
			cell = strings.TrimSpace(cell)
		}
		if cell != "" {
			fault = cmp.Or(fault, record.set(h, i, cell))
		}
	}
	switch {
	case r.oversized:
		return in.skip(r.line, record.ID, oversized)
	case fault != nil:
		return in.refuse(r.line, record.ID, fault)
	case record.SourceID != "" || record.TargetID != "" || record.EdgeType != "" && len(record.labels) == 0 || h.hasEnds() && !h.has(nodeTypeRole):
		return in.addEdge(r.line, record.edge(h))
	case record.ID == "" && h.has(idRole) && !h.isOwn:
		return in.skip(r.line, "", "it has no id")
	case len(record.labels) == 0 && (h.isOwn || record.isFooter() && (h.has(nodeTypeRole) || h.has(labelRole))):
		return in.skip(r.line, record.ID, "it has no type")
	}
	return in.addNode(r.line, record.node(h))
}

// isFooter reports whether a row looks like a note or a sum below the table.
func (c *csvRecord) isFooter() bool { return c.filled == 1 || strings.EqualFold(c.ID, "total") }

func (c *csvRecord) set(h *header, index int, cell string) error {
	if index >= len(h.fields) || h.fields[index] == (field{}) {
		if strings.TrimSpace(cell) == "" {
			return nil
		}
		return fmt.Errorf("%.40q is in column %d, which has no heading: quote any value that holds %q", cell, index+1, h.separator)
	}
	f := h.fields[index]
	c.filled++
	var err error
	if f.role == restRole {
		err = setMembers(c.properties, cell)
	} else if c.setRole(h, f, strings.TrimSpace(cell)); f.name != "" {
		err = c.setProperty(h, f, cell)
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
	if h.isOwn {
		text = jsonx.Unquote(unguard(text))
	} else if f.space != "" {
		text = f.space + ":" + text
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
		if h.isOwn || f.role == labelRole && h.hasEnds() {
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

func (h *header) value(f field, cell string) (string, error) {
	decimalComma := h.separator == ';'
	switch {
	case !f.isList && f.of == textType && h.isOwn:
		return unguard(cell), nil
	case !f.isList:
		return f.of.parse(cell, decimalComma)
	}
	// Gremlin writes a semicolon inside an element as \;. NUL cannot be in the text.
	var elements []byte
	for element := range strings.SplitSeq(strings.ReplaceAll(cell, `\;`, "\x00"), ";") {
		value, err := f.of.parse(strings.ReplaceAll(element, "\x00", ";"), decimalComma)
		if err != nil {
			return "", err
		} else if value != "" {
			elements = append(append(elements, ','), value...)
		}
	}
	return "[" + strings.TrimPrefix(string(elements), ",") + "]", nil
}

func (c *csvRecord) node(h *header) conductor.ImportRecord {
	entityType := typeOfLabels(c.labels, c.properties)
	if h.isGephi {
		entityType = typeName(strings.TrimSpace(jsonx.Unquote(c.properties.Get("type"))))
	}
	c.respellRequired(entityType)
	return conductor.ImportRecord{ID: c.ID, EntityType: entityType, Properties: rawOf(c.properties), Foreign: !h.isOwn}
}

// respellRequired finds the properties that a built-in type needs under headings in another letter case.
func (c *csvRecord) respellRequired(entityType string) {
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
		edge.EdgeType = edgeTypeAmong(c.properties)
	} else if len(c.labels) > 0 && !h.isOwn {
		edge.EdgeType = cmp.Or(edge.EdgeType, c.labels[0])
	}
	edge.EdgeType, edge.Properties = cmp.Or(edge.EdgeType, defaultEdgeType), rawOf(c.properties)
	return edge
}

// edgeTypeAmong finds the type of an edge from a tool that has none. Gephi's "type" is a direction.
func edgeTypeAmong(properties *jsonx.Object) string {
	for _, name := range []string{"kind", "type", "label"} {
		text := strings.TrimSpace(jsonx.Unquote(properties.Get(name)))
		if !slices.Contains([]string{"", "directed", "undirected", "mixed"}, strings.ToLower(text)) {
			return text
		}
	}
	return ""
}
