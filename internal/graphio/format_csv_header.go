package graphio

import (
	"bufio"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/width"
)

const knownHeaders = "A table of nodes needs a column named id, entity_type, ~id or :ID. " +
	"One of edges needs source and target, source_id and target_id, ~from and ~to, or :START_ID and :END_ID"

// role says which part of a record a CSV column holds.
type role int

const (
	propertyRole role = iota
	idRole
	sourceRole
	targetRole
	nodeTypeRole
	edgeTypeRole
	// labelRole holds the entity type in a table of nodes, and the edge type in a table of edges.
	labelRole
	overflowRole
	ignoredRole
)

// dialect maps one tool's column headings, in lower case, to their roles.
type dialect map[string]role

var (
	// prefixedNames are the headings of Neo4j's import tool, APOC and Gremlin.
	prefixedNames = dialect{
		":id": idRole, ":start_id": sourceRole, ":end_id": targetRole,
		":label": nodeTypeRole, ":type": edgeTypeRole, ":ignore": ignoredRole,
		"~id": idRole, "~from": sourceRole, "~to": targetRole, "~label": labelRole,
	}
	apocNames = dialect{
		"_id": idRole, "_start": sourceRole, "_end": targetRole, "_labels": nodeTypeRole, "_type": edgeTypeRole,
	}
	// nativeNames are the headings that our own export writes.
	nativeNames = dialect{
		"id": idRole, "source_id": sourceRole, "target_id": targetRole,
		"entity_type": nodeTypeRole, "edge_type": edgeTypeRole, overflowName: overflowRole,
	}
	gephiNames = dialect{"id": idRole, "source": sourceRole, "target": targetRole}
	plainNames = dialect{"id": idRole, "from": sourceRole, "to": targetRole}
	shortNames = dialect{"id": idRole, "src": sourceRole, "dst": targetRole}

	// gephiProperties are matched ignoring case, like the headings that have a role.
	gephiProperties = map[string]valueType{"label": textType, "type": textType, "kind": textType, "weight": numberType}

	// typedName matches name:type, optionally followed by (id space or cardinality), [] for a list, and {options}.
	typedName   = regexp.MustCompile(`^(.*?)\s*:\s*(\w+)\s*(?:\(([^()]*)\))?\s*(\[\])?\s*(\{.*\})?$`)
	labelOption = regexp.MustCompile(`(?i)\blabel\s*:\s*['"]?([^,'"}]+)`)
)

// field is a column as its heading describes it.
type field struct {
	role role
	// name is the property that the column sets, if any.
	name   string
	typ    valueType
	isList bool
	// idSpace is the column's Neo4j id space. label is a label that an id column gives to every node.
	idSpace, label string
}

// header describes a CSV table.
type header struct {
	cells     []string
	fields    []field
	separator byte
	// line and offset give the header's position in the file.
	line, offset int
	// isNative is set for a table in our own dialect.
	isNative bool
	// isGephi is set for Gephi's tables and for plain ones. In both, a property may give the record's type.
	isGephi bool
	// isPadded is set if a space follows each separator in the header. Cells are then trimmed.
	isPadded bool
}

// findHeader returns the first line that parses as a header, skipping title lines and Excel's sep= line. A
// header with plain names must have at least minColumns, so that the word "id" does not turn a list into a table.
func findHeader(head string, minColumns int) (header, bool) {
	const maxTitleLines = 20
	separators, number, offset, titles := ",;\t|", 0, 0, 0
	for line := range strings.Lines(head) {
		number++
		bare := strings.Trim(line, "\"\n")
		if len(bare) > len("sep=") && strings.EqualFold(bare[:len("sep=")], "sep=") {
			separators = bare[len("sep="):][:1]
		}
		best := header{}
		for _, separator := range []byte(separators) {
			h, ok := parseHeader(line, separator)
			if ok && len(h.cells) > len(best.cells) && (len(h.cells) >= minColumns || !h.isGephi) {
				best = h
			}
		}
		if best.cells != nil {
			best.line, best.offset = number, offset
			return best, true
		}
		offset += len(line)
		if strings.Trim(line, ",;\t\n\" ") != "" {
			titles++
		}
		if titles > maxTitleLines {
			break
		}
	}
	return header{}, false
}

// parseHeader splits a line and tries each dialect on it. The header keeps the fields of the first that fits.
func parseHeader(line string, separator byte) (header, bool) {
	rows := rowReader{in: bufio.NewReader(strings.NewReader(line)), separator: separator}
	first, err := rows.next()
	if err != nil {
		return header{}, false
	}
	h := header{cells: first.cells, separator: separator, isPadded: len(first.cells) > 1}
	for _, cell := range h.cells[min(1, len(h.cells)):] {
		h.isPadded = h.isPadded && strings.HasPrefix(cell, " ")
	}
	switch {
	case h.applyDialect(prefixedNames) && (h.isTable() || h.has(nodeTypeRole)):
	case h.applyDialect(apocNames) && h.has(idRole) && (h.has(nodeTypeRole) || h.hasEnds()):
	case h.applyDialect(nativeNames) && (h.has(nodeTypeRole) || h.hasEnds()):
		h.isNative = true
	case h.applyDialect(gephiNames) && h.hasEnds(),
		h.applyDialect(plainNames) && h.hasEnds(),
		h.applyDialect(shortNames) && h.hasEnds(),
		h.applyDialect(dialect{"id": idRole}):
		h.isGephi = true
		h.normaliseGephiProperties()
	default:
		return h, false
	}
	return h, true
}

// applyDialect sets h.fields by reading the headings in a dialect, and reports whether any of them has a role.
func (h *header) applyDialect(names dialect) (matched bool) {
	h.fields = make([]field, len(h.cells))
	for i, cell := range h.cells {
		// Full-width letters are folded to find a role, but a property's name is kept as it was typed.
		h.fields[i] = names.field(strings.TrimSpace(width.Fold.String(cell)))
		if h.fields[i].role == propertyRole {
			h.fields[i] = names.field(strings.TrimSpace(cell))
		}
		matched = matched || h.fields[i].role != propertyRole
	}
	if h.fields[0] == (field{}) {
		h.fields[0].role = ignoredRole // pandas and R put row numbers in a first column with no heading
	}
	return matched
}

func (d dialect) field(heading string) field {
	lower := strings.ToLower(heading)
	if role, ok := d[lower]; ok {
		return field{role: role}
	}
	if role, ok := d[strings.NewReplacer(" ", "_", "-", "_").Replace(lower)]; ok {
		return field{role: role}
	}
	parts := typedName.FindStringSubmatch(heading)
	if parts == nil {
		return field{name: heading}
	}
	name, typeWord := strings.ReplaceAll(parts[1], `\:`, ":"), strings.ToLower(parts[2])
	if typ, ok := valueTypes[typeWord]; ok && name != "" {
		return field{name: name, typ: typ, isList: parts[4] != ""}
	}
	role, ok := d[":"+typeWord]
	if !ok {
		return field{name: heading}
	}
	f := field{role: role, idSpace: strings.TrimSpace(parts[3])}
	if role == idRole {
		f.name = name
	}
	if label := labelOption.FindStringSubmatch(parts[5]); label != nil {
		f.label = strings.TrimSpace(label[1])
	}
	return f
}

func (h *header) normaliseGephiProperties() {
	for i, cell := range h.cells {
		name := strings.ToLower(strings.TrimSpace(cell))
		if typ, ok := gephiProperties[name]; ok && (typ == textType || h.hasEnds()) {
			h.fields[i] = field{name: name, typ: typ}
		}
	}
}

func (h *header) has(wanted role) bool {
	return slices.ContainsFunc(h.fields, func(f field) bool { return f.role == wanted })
}

func (h *header) hasEnds() bool { return h.has(sourceRole) && h.has(targetRole) }

// isTable reports whether there is a column for an id or for an end of an edge. One end is enough here, so
// that check can report that the other is missing.
func (h *header) isTable() bool { return h.has(idRole) || h.has(sourceRole) || h.has(targetRole) }

// check rejects a header with which values would be lost: one with only one end of an edge, or a duplicate column.
func (h *header) check() error {
	if h.has(sourceRole) != h.has(targetRole) && !h.has(nodeTypeRole) {
		return fmt.Errorf("line %d: the header has only one end of an edge. %s", h.line, knownHeaders)
	}
	seen := map[field]bool{}
	for i, f := range h.fields {
		key := field{role: f.role}
		if f.role == propertyRole {
			key = f
		}
		if seen[key] && key != (field{}) && f.role != ignoredRole && f.role != nodeTypeRole {
			return fmt.Errorf("line %d: the header has a second column for %.40q", h.line, cmp.Or(f.name, h.cells[i]))
		}
		seen[key] = true
	}
	return nil
}
