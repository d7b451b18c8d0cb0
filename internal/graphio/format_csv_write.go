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

// guardedStarts begin a formula in a spreadsheet, or are the guard itself.
const guardedStarts = "=+-@＝＋－＠'"

func needsGuard(text string) bool {
	first, _ := utf8.DecodeRuneInString(text)
	return strings.ContainsRune(guardedStarts, first)
}

// guard makes a cell of a JSON string. An apostrophe goes before a formula. Text that CSV would not
// keep, such as "" or NUL, is an apostrophe and the JSON string.
func guard(raw string) string {
	switch text := jsonx.Unquote(raw); {
	case text == "" || text != strings.TrimSpace(text) || !isPrintable(text):
		return "'" + printableJSON(raw)
	case needsGuard(text):
		return "'" + text
	default:
		return text
	}
}

// unguard undoes guard. Any other apostrophe is text.
func unguard(cell string) string {
	switch rest, marked := strings.CutPrefix(cell, "'"); {
	case marked && jsonx.IsString(rest) && json.Valid([]byte(rest)):
		return rest
	case marked && needsGuard(rest):
		return jsonx.Quote(rest)
	}
	return jsonx.Quote(cell)
}

// table is one CSV file that is being written.
type table struct {
	*layout
	out *output
	// leading are the columns before the properties.
	leading []string
}

func newTable(out *output, leading ...string) *table {
	return &table{newLayout(typeOfValue), out, leading}
}

func writeCSV(out *output, graph Graph) error {
	both := newTable(out, "id", "entity_type", "edge_type", "source_id", "target_id")
	return writeTables(graph, both, both)
}

// WriteCSVFolder writes nodes.csv and edges.csv. It replaces earlier ones only once both are whole.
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
	nodes, edges := newTable(newOutput(files[0]), "id", "entity_type"), newTable(newOutput(files[1]), "id", "edge_type", "source_id", "target_id")
	if err := writeTables(graph, nodes, edges); err != nil {
		return err
	}
	if err := errors.Join(nodes.out.buffer.Flush(), edges.out.buffer.Flush(), files[0].Close(), files[1].Close()); err != nil {
		return err
	}
	for _, file := range files {
		err = errors.Join(err, os.Rename(file.Name(), strings.TrimSuffix(file.Name(), unfinished)))
	}
	return err
}

func writeTables(graph Graph, nodes, edges *table) error {
	if err := survey(graph, nodes.layout, edges.layout); err != nil {
		return err
	}
	if nodes.writeHeader(); edges != nodes {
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
		// A type also tells a property from the column of the same name.
		if c.of == textType && ownNames.field(c.name).role == propertyRole && apocNames.field(c.name).role == propertyRole {
			cells = append(cells, c.name)
		} else {
			cells = append(cells, c.name+":"+c.of.String())
		}
	}
	if t.hasRest {
		cells = append(cells, restName)
	}
	_ = t.writeRow(cells)
}

func (t *table) writeEntity(entity conductor.Entity) error {
	cells := make([]string, len(t.leading)+len(t.columns))
	fields := map[string]string{
		"id": entity.ID, "entity_type": entity.EntityType, "edge_type": entity.EdgeType, "source_id": entity.SourceID, "target_id": entity.TargetID,
	}
	for i, name := range t.leading {
		if fields[name] != "" {
			cells[i] = guard(jsonx.Quote(fields[name]))
		}
	}
	rest := t.spread(entity, func(index int, raw string) {
		if jsonx.IsString(raw) {
			cells[len(t.leading)+index] = guard(raw)
		} else {
			cells[len(t.leading)+index] = printableJSON(raw)
		}
	})
	if t.hasRest {
		cells = append(cells, rest)
	}
	return t.writeRow(cells)
}

// writeRow also quotes the separators of other locales, so that no spreadsheet starts a cell inside a value.
func (t *table) writeRow(cells []string) error {
	for i, cell := range cells {
		if strings.ContainsAny(cell, "\",;\t\n") {
			cells[i] = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
	}
	return t.out.print(strings.Join(cells, ","), "\n")
}
