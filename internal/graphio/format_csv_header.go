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

const knownHeaders = "A table of nodes needs a column named id, entity_type, ~id or :ID. One of edges needs source and target, " +
	"source_id and target_id, ~from and ~to, or :START_ID and :END_ID"

// role is what a CSV column is for.
type role int

const (
	propertyRole role = iota
	idRole
	sourceRole
	targetRole
	nodeTypeRole
	edgeTypeRole
	// labelRole is the type of a node or of an edge.
	labelRole
	restRole
	ignoredRole
)

// dialect is one tool's names for columns, in lower case.
type dialect map[string]role

var (
	// markedNames are those of Neo4j's import tool, of APOC and of Gremlin.
	markedNames = dialect{
		":id": idRole, ":start_id": sourceRole, ":end_id": targetRole, ":label": nodeTypeRole, ":type": edgeTypeRole, ":ignore": ignoredRole,
		"~id": idRole, "~from": sourceRole, "~to": targetRole, "~label": labelRole,
	}
	apocNames = dialect{"_id": idRole, "_start": sourceRole, "_end": targetRole, "_labels": nodeTypeRole, "_type": edgeTypeRole}
	ownNames  = dialect{
		"id": idRole, "source_id": sourceRole, "target_id": targetRole, "entity_type": nodeTypeRole, "edge_type": edgeTypeRole, restName: restRole,
	}
	gephiNames = dialect{"id": idRole, "source": sourceRole, "target": targetRole}
	plainNames = dialect{"id": idRole, "from": sourceRole, "to": targetRole}
	shortNames = dialect{"id": idRole, "src": sourceRole, "dst": targetRole}

	// gephiProperties are found in any letter case, like the columns that have a role.
	gephiProperties = map[string]valueType{"label": textType, "type": textType, "kind": textType, "weight": numberType}

	// typedName is name:type, with [] for a list, (id space or cardinality) and {options}.
	typedName   = regexp.MustCompile(`^(.*?)\s*:\s*(\w+)\s*(?:\(([^()]*)\))?\s*(\[\])?\s*(\{.*\})?$`)
	labelOption = regexp.MustCompile(`(?i)\blabel\s*:\s*['"]?([^,'"}]+)`)
)

// field is a column as its heading describes it.
type field struct {
	role role
	// name is the property that it fills, if any.
	name   string
	of     valueType
	isList bool
	// space is the Neo4j id space, and label the one that an id column gives to every node.
	space, label string
}

// header describes a CSV table.
type header struct {
	cells     []string
	fields    []field
	separator byte
	// line and offset tell where it starts.
	line, offset int
	isOwn        bool
	// isGephi also covers plain tables, whose properties may give the type.
	isGephi bool
	// isPadded says that a space follows each separator, and so is no part of a value.
	isPadded bool
}

// findHeader looks for the first line that is a header, below any title or sep= line. A header with
// plain names needs fewestColumns, so that the word "id" does not make a table of a list.
func findHeader(head string, fewestColumns int) (header, bool) {
	const mostTitleLines = 20
	separators, number, offset, titles := ",;\t|", 0, 0, 0
	for line := range strings.Lines(head) {
		number++
		bare := strings.Trim(line, "\"\n")
		if len(bare) > len("sep=") && strings.EqualFold(bare[:len("sep=")], "sep=") {
			separators = bare[len("sep="):][:1]
		}
		best := header{}
		for _, separator := range []byte(separators) {
			if h, ok := parseHeader(line, separator); ok && len(h.cells) > len(best.cells) && (len(h.cells) >= fewestColumns || !h.isGephi) {
				best = h
			}
		}
		if best.line, best.offset = number, offset; best.cells != nil {
			return best, true
		}
		if offset += len(line); strings.Trim(line, ",;\t\n\" ") != "" {
			if titles++; titles > mostTitleLines {
				break
			}
		}
	}
	return header{}, false
}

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
	case h.read(markedNames) && (h.isTable() || h.has(nodeTypeRole)):
	case h.read(apocNames) && h.has(idRole) && (h.has(nodeTypeRole) || h.hasEnds()):
	case h.read(ownNames) && (h.has(nodeTypeRole) || h.hasEnds()):
		h.isOwn = true
	case h.read(gephiNames) && h.hasEnds(), h.read(plainNames) && h.hasEnds(), h.read(shortNames) && h.hasEnds(),
		h.read(dialect{"id": idRole}):
		h.isGephi = true
		h.nameGephiProperties()
	default:
		return h, false
	}
	return h, true
}

// read interprets the headings in a dialect, and reports whether any has a role there.
func (h *header) read(names dialect) (matched bool) {
	h.fields = make([]field, len(h.cells))
	for i, cell := range h.cells {
		// Only a property's name is taken as it was typed.
		if h.fields[i] = names.field(strings.TrimSpace(width.Fold.String(cell))); h.fields[i].role == propertyRole {
			h.fields[i] = names.field(strings.TrimSpace(cell))
		}
		matched = matched || h.fields[i].role != propertyRole
	}
	if h.fields[0] == (field{}) {
		h.fields[0].role = ignoredRole // the row numbers of pandas and R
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
	if of, ok := valueTypes[typeWord]; ok && name != "" {
		return field{name: name, of: of, isList: parts[4] != ""}
	}
	role, ok := d[":"+typeWord]
	if !ok {
		return field{name: heading}
	}
	f := field{role: role, space: strings.TrimSpace(parts[3])}
	if role == idRole {
		f.name = name
	}
	if label := labelOption.FindStringSubmatch(parts[5]); label != nil {
		f.label = strings.TrimSpace(label[1])
	}
	return f
}

func (h *header) nameGephiProperties() {
	for i, cell := range h.cells {
		name := strings.ToLower(strings.TrimSpace(cell))
		if of, ok := gephiProperties[name]; ok && (of == textType || h.hasEnds()) {
			h.fields[i] = field{name: name, of: of}
		}
	}
}

func (h *header) has(wanted role) bool {
	return slices.ContainsFunc(h.fields, func(f field) bool { return f.role == wanted })
}

func (h *header) hasEnds() bool { return h.has(sourceRole) && h.has(targetRole) }

// isTable also takes one end alone, so that check can name the other.
func (h *header) isTable() bool { return h.has(idRole) || h.has(sourceRole) || h.has(targetRole) }

// check refuses a header under which values would be lost.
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
