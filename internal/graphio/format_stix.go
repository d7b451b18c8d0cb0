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

// readSTIX takes bundles and TAXII envelopes, or bare objects.
func readSTIX(in *input) error {
	root := gjson.Parse(in.head)
	if kind := root.Get("type").Str; root.IsArray() || kind != "bundle" && isSTIXID(root.Get("id").Str, kind) {
		return in.readStream("id", in.addSTIX)
	}
	return in.readLists(map[string]func(jsonRecord) error{"objects": in.addSTIX})
}

func (in *input) addSTIX(r jsonRecord) error {
	record := conductor.ImportRecord{ID: r.text("id"), Properties: json.RawMessage(r.raw), Foreign: true, Revision: revision(r.text("modified"))}
	switch objectType := stixType(r.Object); {
	case record.ID == "":
		return in.skip(r.line, "", "it has no id")
	case objectType != "relationship":
		record.EntityType = objectType
		return in.addNode(r.line, record)
	}
	record.EdgeType, record.SourceID, record.TargetID = r.text("relationship_type"), r.text("source_ref"), r.text("target_ref")
	return in.addEdge(r.line, record)
}

// revision gives every timestamp the same precision, so that they sort as text.
func revision(modified string) string {
	if at, err := time.Parse(time.RFC3339Nano, strings.Replace(modified, " ", "T", 1)); err == nil {
		return at.UTC().Format("2006-01-02T15:04:05.000000000Z")
	}
	return modified
}

// writeSTIX writes the entities whose properties are a STIX object. The bundle's id follows from
// them, so it comes last.
func writeSTIX(out *output, graph Graph) error {
	content, isOld, isNew := sha256.New(), false, false
	_ = out.print(`{"type":"bundle","objects":[`)
	err := graph(func(entity conductor.Entity) error {
		object, ok := stixObject(entity)
		switch {
		case !ok && isEdge(entity):
			out.omitted.Edges++
		case !ok:
			out.omitted.Nodes++
		default:
			// 2.0 has spec_version on the bundle, and 2.1 on each object that has a creation time.
			isNew = isNew || object.Get("spec_version") != ""
			isOld = isOld || object.Get("created") != ""
			raw := object.String()
			content.Write([]byte(raw))
			return out.element(raw)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if _ = out.print("\n],"); isOld && !isNew {
		_ = out.print(`"spec_version":"2.0",`)
	}
	const version = 4 // the only one that STIX 2.0 allows
	return out.print(`"id":"bundle--`, uuid.NewHash(sha256.New(), uuid.Nil, content.Sum(nil), version).String(), "\"}\n")
}

func stixObject(entity conductor.Entity) (object *jsonx.Object, ok bool) {
	object = propertiesOf(entity)
	objectType := stixType(object)
	if jsonx.Unquote(object.Get("id")) != entity.ID || !isSTIXID(entity.ID, objectType) || isEdge(entity) != (objectType == "relationship") {
		return nil, false
	}
	if !isEdge(entity) {
		return object, true
	}
	// A merge of nodes moves an edge and leaves its properties.
	object.Set("source_ref", jsonx.Quote(entity.SourceID))
	object.Set("target_ref", jsonx.Quote(entity.TargetID))
	return object, strings.Contains(entity.SourceID, "--") && strings.Contains(entity.TargetID, "--")
}
