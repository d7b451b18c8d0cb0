package graphio

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// escapedPrefixes are the characters that start a formula in a spreadsheet, and the apostrophe that escapes them.
const escapedPrefixes = "=+-@＝＋－＠'"

func needsEscape(text string) bool {
	first, _ := utf8.DecodeRuneInString(text)
	return strings.ContainsRune(escapedPrefixes, first)
}

// escapeCell converts a JSON string to a CSV cell. Text that a spreadsheet would run as a formula gets a
// leading apostrophe. Text that CSV would not preserve, such as "" or NUL, is written as an apostrophe
// followed by the JSON string.
func escapeCell(raw string) string {
	switch text := jsonx.Unquote(raw); {
	case text == "" || text != strings.TrimSpace(text) || !isPrintable(text):
		return "'" + printableJSON(raw)
	case needsEscape(text):
		return "'" + text
	default:
		return text
	}
}

// unescapeCell is the inverse of escapeCell. An apostrophe that escapeCell would not have added is kept as text.
func unescapeCell(cell string) string {
	switch rest, marked := strings.CutPrefix(cell, "'"); {
	case marked && jsonx.IsString(rest) && json.Valid([]byte(rest)):
		return rest
	case marked && needsEscape(rest):
		return jsonx.Quote(rest)
	}
	return jsonx.Quote(cell)
}

// table is one CSV file that is being written.
type table struct {
	*columnSet
	out *output
	// leading names the fixed columns that come before the properties.
	leading []string
}

func newTable(out *output, leading ...string) *table {
	return &table{newColumnSet(typeOfValue), out, leading}
}

func writeCSV(out *output, graph Graph) error {
	both := newTable(out, "id", "entity_type", "edge_type", "source_id", "target_id")
	return writeTables(graph, both, both)
}

// WriteCSVFolder writes nodes.csv and edges.csv into a folder. Existing files are replaced only once both new
// ones are complete.
func WriteCSVFolder(folder string, graph Graph) (err error) {
	const unfinished = ".part"
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	var files [2]*os.File
	for i, name := range []string{"nodes.csv", "edges.csv"} {
		if files[i], err = os.Create(filepath.Join(folder, name+unfinished)); err != nil {
			return err
		}
		defer os.Remove(files[i].Name())
		defer files[i].Close()
	}
	nodes := newTable(newOutput(files[0]), "id", "entity_type")
	edges := newTable(newOutput(files[1]), "id", "edge_type", "source_id", "target_id")
	if err := writeTables(graph, nodes, edges); err != nil {
		return err
	}
	err = errors.Join(nodes.out.buffer.Flush(), edges.out.buffer.Flush(), files[0].Close(), files[1].Close())
	if err != nil {
		return err
	}
	for _, file := range files {
		err = errors.Join(err, os.Rename(file.Name(), strings.TrimSuffix(file.Name(), unfinished)))
	}
	return err
}

func writeTables(graph Graph, nodes, edges *table) error {
	if err := collectColumns(graph, nodes.columnSet, edges.columnSet); err != nil {
		return err
	}
	nodes.writeHeader()
	if edges != nodes {
		edges.writeHeader()
	}
	return graph(func(entity conductor.Entity) error {
		if isEdge(entity) {
			return edges.writeEntity(entity)
		}
		return nodes.writeEntity(entity)
	})
}

func (t *table) writeHeader() {
	cells := append([]string{}, t.leading...)
	for _, c := range t.columns {
		// A text property needs a type in its heading only if its name would be read as a role, such as "id".
		hasRole := nativeNames.field(c.name).role != propertyRole || apocNames.field(c.name).role != propertyRole
		if c.typ == textType && !hasRole {
			cells = append(cells, c.name)
		} else {
			cells = append(cells, c.name+":"+c.typ.String())
		}
	}
	if t.hasOverflow {
		cells = append(cells, overflowName)
	}
	_ = t.writeRow(cells)
}

func (t *table) writeEntity(entity conductor.Entity) error {
	cells := make([]string, len(t.leading)+len(t.columns))
	fields := map[string]string{
		"id": entity.ID, "entity_type": entity.EntityType,
		"edge_type": entity.EdgeType, "source_id": entity.SourceID, "target_id": entity.TargetID,
	}
	for i, name := range t.leading {
		if fields[name] != "" {
			cells[i] = escapeCell(jsonx.Quote(fields[name]))
		}
	}
	overflow := t.distribute(entity, func(index int, raw string) {
		if jsonx.IsString(raw) {
			cells[len(t.leading)+index] = escapeCell(raw)
		} else {
			cells[len(t.leading)+index] = printableJSON(raw)
		}
	})
	if t.hasOverflow {
		cells = append(cells, overflow)
	}
	return t.writeRow(cells)
}

// writeRow prints one row. It also quotes cells that contain other locales' separators, so that no
// spreadsheet splits a value.
func (t *table) writeRow(cells []string) error {
	for i, cell := range cells {
		if strings.ContainsAny(cell, "\",;\t\n") {
			cells[i] = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
	}
	return t.out.print(strings.Join(cells, ","), "\n")
}
