package conductor

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"net/url"
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/staging"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// maxListedSkips limits the length of a report's Skipped list, and so its memory. Counts.Skipped has no limit.
const maxListedSkips = 10_000

// ImportOptions configure an [Importer].
type ImportOptions struct {
	// Source names where the data comes from. It becomes part of the run's correlation id.
	Source string
	// Sync also removes the entities and properties that earlier imports from the same Source wrote and this one lacks.
	// It requires Source.
	Sync bool
	// DryRun reports what the import would do, without writing anything.
	DryRun bool
	// Note is recorded on each event of the import.
	Note string
	// Progress, if set, is called after each batch with the number of records done and the total.
	Progress func(done, total int)
	// BeforeWrite, if set, is called before each batch is written, with the entities that its records will become. It
	// may see a record again if a concurrent write makes the importer plan the batch again.
	BeforeWrite func(context.Context, []Placement) error
}

// ImportRecord is one item for [Importer.Add]. It is an edge if EdgeType is set, and otherwise a node.
type ImportRecord struct {
	// ID becomes the entity's id. If it is empty, a node's id is derived from its natural key or its content, and an
	// edge's id from its ends and type.
	ID, EntityType               string
	EdgeType, SourceID, TargetID string
	// Properties is a JSON object.
	Properties json.RawMessage
	// Foreign says that EntityType comes from another system's vocabulary. If such a record does not fit the
	// workspace's type of that name, or another node has its natural key, it gets the type "foreign-" + EntityType.
	// Without Foreign, a record that does not fit is skipped, and one whose key is taken merges into that node.
	Foreign bool
	// Merge and Revision say what happens when several records have the same id. With Merge, their lists are combined
	// and every other property keeps its first value. Without it, the record whose Revision sorts last is imported, or
	// the first record if they are equal, and the others are skipped.
	Merge    bool
	Revision string
	// File and Line say where the record starts, for the report.
	File string
	Line int
}

// Placement tells the BeforeWrite function of [ImportOptions] which entity a record will become.
type Placement struct {
	// File, Line and RecordID are those of the ImportRecord.
	File     string
	Line     int
	RecordID string
	// Kind, ID and Type are those of the entity. Kind is "node" or "edge".
	Kind, ID string
	Type     string
}

// Skipped identifies a record that could not be imported, and says why.
type Skipped struct {
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"`
	ID     string `json:"id,omitempty"`
	Reason string `json:"reason"`
}

// ImportCounts are the totals of an import.
type ImportCounts struct {
	// Nodes and Edges count the distinct records that are in the graph afterwards.
	Nodes int `json:"nodes"`
	Edges int `json:"edges"`

	Created   int `json:"created"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
	Deleted   int `json:"deleted"`
	// Repeated counts the records that were merged into an earlier one, or were equal to it.
	Repeated int `json:"repeated"`
	Skipped  int `json:"skipped"`
}

// ImportReport says what an import did or, for a dry run, what it would do.
type ImportReport struct {
	// CorrelationID names the import's run, which [Session.RevertRun] can undo. It has no events if nothing changed.
	CorrelationID string       `json:"correlation_id"`
	Counts        ImportCounts `json:"counts"`
	// TypesDefined names the entity types that the import added to the workspace.
	TypesDefined []string `json:"types_defined"`
	// Skipped lists up to 10,000 skipped records, by file and line.
	Skipped []Skipped `json:"skipped"`
	DryRun  bool      `json:"dry_run,omitempty"`
}

// Importer imports a graph of any size as one run, in bounded memory. Get one from [Session.Importer], pass it the
// records in any order with [Importer.Add], call [Importer.Finish], and always call [Importer.Close].
//
// It writes only what differs from the graph. Repeating a finished import therefore changes nothing, and repeating an
// interrupted one completes it under the same run. An Importer is not safe for concurrent use.
type Importer struct {
	session *Session
	options ImportOptions
	area    *staging.Area
	report  ImportReport
	// content is a hash of the records added so far. The run is named after it.
	content hash.Hash
	// staged counts the distinct records added, and done counts those that have been put in a batch.
	staged, done int
	// types holds the workspace's entity types, and those that the import will add.
	types *schemas.Registry
	// spellings maps each node type's name in lower case to the spelling that the import uses for it.
	spellings map[string]string
	// storedTypes is how many of report.TypesDefined have been written to the store.
	storedTypes int
	// earlierImports holds the seqs of the events of earlier imports from the same source. Only a sync fills it.
	earlierImports map[int64]bool
}

// Importer starts an import. The session needs the rights of the "editor" role, on every entity type.
func (s *Session) Importer(ctx context.Context, options ImportOptions) (*Importer, error) {
	const maxSourceBytes = 128
	switch role := s.who.Role; {
	case !role.Bulk || !role.DefineTypes || s.who.Limited() || !hasAllWriteRights(role):
		return nil, model.Denied(s.who, "import, which takes an editor's rights")
	case options.Sync && options.Source == "":
		return nil, model.Invalid("source", "Name the source, as the earlier imports did.",
			"is required in order to sync")
	case len(options.Source) > maxSourceBytes:
		return nil, model.OverLimit("source", "bytes", maxSourceBytes, "Use a short name.")
	}
	types, err := s.types(ctx)
	if err != nil {
		return nil, err
	}
	area, err := staging.Open(ctx)
	if err != nil {
		return nil, err
	}
	options.Note = model.Excerpt(options.Note, model.MaxNoteBytes/2)
	return &Importer{
		session: s, options: options, area: area, content: sha256.New(),
		types: types, spellings: map[string]string{},
		report: ImportReport{TypesDefined: []string{}, Skipped: []Skipped{}, DryRun: options.DryRun},
	}, nil
}

func hasAllWriteRights(role Role) bool {
	for _, verb := range []string{model.MayCreate, model.MayUpdate, model.MayDelete} {
		if !role.May(model.KindNode, verb) || !role.May(model.KindEdge, verb) {
			return false
		}
	}
	return true
}

// Close deletes the importer's temporary file.
func (im *Importer) Close() error { return im.area.Close() }

// runPrefix returns the prefix that the correlation ids of all imports from this source share.
func (im *Importer) runPrefix() string {
	if im.options.Source == "" {
		return "import-"
	}
	return "import:" + url.QueryEscape(im.options.Source) + ":"
}

// Skip adds a record that the caller could not parse to the report. A sync does not remove the entity with its id.
func (im *Importer) Skip(skipped Skipped) {
	if im.options.Sync && skipped.ID != "" {
		im.area.MarkPresent(skipped.ID)
	}
	im.report.Counts.Skipped++
	if len(im.report.Skipped) < maxListedSkips {
		skipped.ID = model.Excerpt(skipped.ID, model.MaxIDBytes)
		im.report.Skipped = append(im.report.Skipped, skipped)
	}
}

// skipRecord reports a staged record as skipped. It drops the "payload." path from the engine's message, because the
// user sent a record and not a command.
func (im *Importer) skipRecord(r staging.Record, cause error) {
	reason := cause.Error()
	if refusal, ok := errors.AsType[*Error](cause); ok {
		_, reason, _ = strings.Cut(refusal.Message, "payload.")
		reason = cmp.Or(reason, refusal.Message)
	}
	im.Skip(Skipped{File: r.File, Line: r.Line, ID: r.ID, Reason: reason})
}

// Add stages a record in a temporary file, and writes nothing to the graph yet. An invalid record is not an error: it
// is listed in the report as skipped.
func (im *Importer) Add(record ImportRecord) error {
	r := staging.Record{
		Kind: model.KindNode, ID: record.ID, Type: record.EntityType, Source: record.SourceID, Target: record.TargetID,
		Foreign: record.Foreign, Revision: record.Revision, File: record.File, Line: record.Line,
	}
	if record.EdgeType != "" {
		r.Kind, r.Type = model.KindEdge, record.EdgeType
	}
	properties, err := admit.Object("properties", record.Properties)
	if err == nil {
		err = cmp.Or(model.CheckName("id", r.ID), model.CheckName("type", r.Type),
			model.CheckName("source", r.Source), model.CheckName("target", r.Target))
	}
	if err != nil {
		im.skipRecord(r, err)
		return im.area.Err()
	}
	r.Properties = properties.String()
	fmt.Fprintf(im.content, "%q %q %q %q %s\n", r.ID, r.Type, r.Source, r.Target, r.Properties)
	r.Name = r.ID
	if r.Name == "" {
		r.Name = im.derivedName(r)
	}
	im.stage(r, record.Merge)
	return im.area.Err()
}

// derivedName returns a name for a record that has no id. The same record gets the same name in every import.
func (im *Importer) derivedName(r staging.Record) string {
	if r.Kind == model.KindEdge {
		return admit.EdgeID(r.Source, r.Type, r.Target)
	}
	if known, ok := im.types.Lookup(r.Type); ok && known.Key() != "" {
		value := jsonx.ParseObject(r.Properties).Get(known.Key())
		if key, _, err := known.Identify(json.RawMessage(value)); err == nil {
			return key
		}
	}
	return strings.ToLower(r.Type) + ":" + admit.Digest(jsonx.Canonical(r.Properties))[:16]
}

// stage adds a record to the staging area, and resolves a clash with an earlier record of the same name.
func (im *Importer) stage(r staging.Record, merge bool) {
	earlier := im.area.Add(r)
	switch {
	case earlier == nil:
		im.staged++
		im.recordSpelling(r)
	case earlier.Type == r.Type && earlier.Source == r.Source && earlier.Target == r.Target &&
		jsonx.Equal(earlier.Properties, r.Properties):
		im.report.Counts.Repeated++
	case merge:
		earlier.Properties = mergeProperties(earlier.Properties, r.Properties)
		im.area.Replace(*earlier)
		im.report.Counts.Repeated++
	case r.Kind == model.KindEdge && r.ID == "" && r.Revision == "":
		// Parallel edges without ids are distinguished by a hash of their properties.
		r.Revision = admit.Digest(jsonx.Canonical(r.Properties))[:8]
		r.Name += "-" + r.Revision
		im.stage(r, true)
	case r.Revision > earlier.Revision:
		im.area.Replace(r)
		im.skipRecord(*earlier, fmt.Errorf("a newer version of it is at line %d", r.Line))
	default:
		im.skipRecord(r, fmt.Errorf("its id was used at line %d, with other values", earlier.Line))
	}
}

// recordSpelling remembers the spelling of a node type that sorts first, so that the name of a new type does not depend
// on the order of the records.
func (im *Importer) recordSpelling(r staging.Record) {
	if r.Kind == model.KindNode {
		lower := strings.ToLower(r.Type)
		im.spellings[lower] = min(r.Type, cmp.Or(im.spellings[lower], r.Type))
	}
}

// mergeProperties adds to first the properties that only later has, and the elements of lists that both have.
func mergeProperties(first, later string) string {
	merged := jsonx.ParseObject(first)
	for name, value := range jsonx.Members(later) {
		if old := merged.Get(name); old == "" {
			merged.Set(name, value)
		} else if jsonx.IsArray(old) && jsonx.IsArray(value) {
			model.Effect{Kind: model.EffectAdd, Property: name, Value: json.RawMessage(value)}.Apply(merged)
		}
	}
	return merged.String()
}
