package graphio

import (
	"crypto/sha256"
	"encoding/json"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

func isSTIXID(id, objectType string) bool {
	return objectType != "" && strings.HasPrefix(strings.ToLower(id), objectType+"--")
}

func stixType(object *jsonx.Object) string {
	return strings.ToLower(strings.TrimSpace(jsonx.Unquote(object.Get("type"))))
}

// readSTIX reads STIX bundles, TAXII envelopes, or bare objects.
func readSTIX(in *input) error {
	root := gjson.Parse(in.head)
	if kind := root.Get("type").Str; root.IsArray() || kind != "bundle" && isSTIXID(root.Get("id").Str, kind) {
		return in.readStream("id", in.addSTIX)
	}
	return in.readLists(map[string]func(jsonRecord) error{"objects": in.addSTIX})
}

func (in *input) addSTIX(r jsonRecord) error {
	record := conductor.ImportRecord{
		ID: r.text("id"), Properties: json.RawMessage(r.raw), Foreign: true, Revision: revision(r.text("modified")),
	}
	switch objectType := stixType(r.Object); {
	case record.ID == "":
		return in.skip(r.line, "", "it has no id")
	case objectType != "relationship":
		record.EntityType = objectType
		return in.addNode(r.line, record)
	}
	record.EdgeType = r.text("relationship_type")
	record.SourceID, record.TargetID = r.text("source_ref"), r.text("target_ref")
	return in.addEdge(r.line, record)
}

// revision formats a timestamp with a fixed precision, so that revisions can be compared as text.
func revision(modified string) string {
	if at, err := time.Parse(time.RFC3339Nano, strings.Replace(modified, " ", "T", 1)); err == nil {
		return at.UTC().Format("2006-01-02T15:04:05.000000000Z")
	}
	return modified
}

// writeSTIX writes a bundle of the entities whose properties form a STIX object, and omits the others. The
// bundle's id is a hash of its objects, so it is written last.
func writeSTIX(out *output, graph Graph) error {
	content, hasCreated, hasSpecVersion := sha256.New(), false, false
	_ = out.print(`{"type":"bundle","objects":[`)
	err := graph(func(entity conductor.Entity) error {
		object, ok := stixObject(entity)
		switch {
		case !ok && isEdge(entity):
			out.omitted.Edges++
		case !ok:
			out.omitted.Nodes++
		default:
			// STIX 2.0 puts spec_version on the bundle. STIX 2.1 puts it on each object that has a creation time.
			hasSpecVersion = hasSpecVersion || object.Get("spec_version") != ""
			hasCreated = hasCreated || object.Get("created") != ""
			raw := object.String()
			content.Write([]byte(raw))
			return out.printElement(raw)
		}
		return nil
	})
	if err != nil {
		return err
	}
	_ = out.print("\n],")
	if hasCreated && !hasSpecVersion {
		_ = out.print(`"spec_version":"2.0",`)
	}
	const version = 4 // the only UUID version that STIX 2.0 allows
	id := uuid.NewHash(sha256.New(), uuid.Nil, content.Sum(nil), version)
	return out.print(`"id":"bundle--`, id.String(), "\"}\n")
}

// stixObject returns an entity's properties as a STIX object, and reports whether they form one.
func stixObject(entity conductor.Entity) (object *jsonx.Object, ok bool) {
	object = propertiesOf(entity)
	objectType := stixType(object)
	if jsonx.Unquote(object.Get("id")) != entity.ID || !isSTIXID(entity.ID, objectType) ||
		isEdge(entity) != (objectType == "relationship") {
		return nil, false
	}
	if !isEdge(entity) {
		return object, true
	}
	// Merging nodes moves an edge without changing its properties, so the references may be out of date.
	object.Set("source_ref", jsonx.Quote(entity.SourceID))
	object.Set("target_ref", jsonx.Quote(entity.TargetID))
	return object, strings.Contains(entity.SourceID, "--") && strings.Contains(entity.TargetID, "--")
}
