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

// skippedListed bounds a report's memory; Counts.Skipped counts them all.
const skippedListed = 10_000

// ImportOptions configure an Importer.
type ImportOptions struct {
	// Source labels the import. Sync, which needs it, also removes the entities and properties that
	// earlier imports with that label brought and this one lacks.
	Source       string
	Sync, DryRun bool
	// Note goes on each event.
	Note string
	// Progress, if set, is called after each batch with the records done and their total.
	Progress func(done, total int)
	// BeforeWrite, if set, is told where a batch's records will go, before any of them is written.
	// It may hear of a record again if others write meanwhile.
	BeforeWrite func(context.Context, []Placement) error
}

// ImportRecord is a node, or an edge if EdgeType is set.
type ImportRecord struct {
	// ID is kept. Without one, a node's id follows from its key or its content, and an edge's from its ends.
	ID, EntityType               string
	EdgeType, SourceID, TargetID string
	Properties                   json.RawMessage
	// Foreign says that EntityType is from another vocabulary. If the record does not fit the type of
	// that name, or its key is another node's, it gets the type "foreign-" + name. Without Foreign
	// the first is skipped, and the second merges into that node.
	Foreign bool
	// Of records with one id, Merge unites lists and keeps each other property's first value.
	// Otherwise the highest Revision, or else the first, goes in and the rest are skipped.
	Merge    bool
	Revision string
	// File and Line say where the record starts.
	File string
	Line int
}

// Placement tells which entity a record becomes.
type Placement struct {
	// File, Line and RecordID are those of the ImportRecord.
	File     string
	Line     int
	RecordID string
	Kind, ID string
	Type     string
}

// Skipped is a record that could not go in.
type Skipped struct {
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"`
	ID     string `json:"id,omitempty"`
	Reason string `json:"reason"`
}

// ImportCounts tally an import.
type ImportCounts struct {
	// Nodes and Edges are the distinct records that are in the graph afterwards.
	Nodes int `json:"nodes"`
	Edges int `json:"edges"`

	Created   int `json:"created"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
	Deleted   int `json:"deleted"`
	// Repeated are the records that were merged into an earlier one, or equal to it.
	Repeated int `json:"repeated"`
	Skipped  int `json:"skipped"`
}

// ImportReport tells what an import did, or with DryRun would do.
type ImportReport struct {
	// CorrelationID is the run to revert. It has no events if nothing changed.
	CorrelationID string       `json:"correlation_id"`
	Counts        ImportCounts `json:"counts"`
	TypesDefined  []string     `json:"types_defined"`
	Skipped       []Skipped    `json:"skipped"`
	DryRun        bool         `json:"dry_run,omitempty"`
}

// Importer brings a graph of any size in as one run, in bounded memory. Add the records in any order,
// call Finish, and always Close. Only what differs is written, so repeating an import changes nothing,
// and finishes an interrupted one under the same run. It is not safe for concurrent use.
type Importer struct {
	session *Session
	options ImportOptions
	area    *staging.Area
	report  ImportReport
	// content identifies what was added, for naming the run.
	content      hash.Hash
	staged, done int
	// types are the workspace's, with those that the import has added.
	types *schemas.Registry
	// spellings has one spelling for each node type's name in lower case.
	spellings map[string]string
	// defined counts those of report.TypesDefined that are in the store.
	defined int
	// brought holds the seqs of earlier imports from the source, when syncing.
	brought map[int64]bool
}

// Importer starts an import, for a role with bulk rights on every type.
func (s *Session) Importer(ctx context.Context, options ImportOptions) (*Importer, error) {
	const longestSource = 128
	switch role := s.who.Role; {
	case !role.Bulk || !role.DefineTypes || s.who.Limited() || !mayDoEverything(role):
		return nil, model.Denied(s.who, "import, which takes an editor's rights")
	case options.Sync && options.Source == "":
		return nil, model.Invalid("source", "Name the source, as the earlier imports did.", "is required in order to sync")
	case len(options.Source) > longestSource:
		return nil, model.OverLimit("source", "bytes", longestSource, "Use a short name.")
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
		session: s, options: options, area: area, content: sha256.New(), types: types, spellings: map[string]string{},
		report: ImportReport{TypesDefined: []string{}, Skipped: []Skipped{}, DryRun: options.DryRun},
	}, nil
}

func mayDoEverything(role Role) bool {
	for _, verb := range []string{model.MayCreate, model.MayUpdate, model.MayDelete} {
		if !role.May(model.KindNode, verb) || !role.May(model.KindEdge, verb) {
			return false
		}
	}
	return true
}

// Close frees the importer's temporary file.
func (im *Importer) Close() error { return im.area.Close() }

// runPrefix starts the correlation id of every import from the source.
func (im *Importer) runPrefix() string {
	if im.options.Source == "" {
		return "import-"
	}
	return "import:" + url.QueryEscape(im.options.Source) + ":"
}

// Skip lists a record that its reader could not make sense of. A sync leaves its id alone.
func (im *Importer) Skip(skipped Skipped) {
	if im.options.Sync && skipped.ID != "" {
		im.area.MarkPresent(skipped.ID)
	}
	if im.report.Counts.Skipped++; len(im.report.Skipped) < skippedListed {
		skipped.ID = model.Excerpt(skipped.ID, model.MaxIDBytes)
		im.report.Skipped = append(im.report.Skipped, skipped)
	}
}

func (im *Importer) skip(r staging.Record, cause error) {
	reason := cause.Error()
	if refusal, ok := errors.AsType[*Error](cause); ok {
		_, reason, _ = strings.Cut(refusal.Message, "payload.")
		reason = cmp.Or(reason, refusal.Message)
	}
	im.Skip(Skipped{File: r.File, Line: r.Line, ID: r.ID, Reason: reason})
}

// Add stages a record; nothing is written yet. A bad record is listed as skipped, and is no error.
func (im *Importer) Add(record ImportRecord) error {
	r := staging.Record{
		Kind: model.KindNode, ID: record.ID, Type: record.EntityType, Source: record.SourceID, Target: record.TargetID,
		Foreign: record.Foreign, Revision: record.Revision, File: record.File, Line: record.Line,
	}
	if record.EdgeType != "" {
		r.Kind, r.Type = model.KindEdge, record.EdgeType
	}
	properties, err := admit.Object("properties", record.Properties)
	if err = cmp.Or(err, model.CheckName("id", r.ID), model.CheckName("type", r.Type),
		model.CheckName("source", r.Source), model.CheckName("target", r.Target)); err != nil {
		im.skip(r, err)
		return im.area.Err()
	}
	r.Properties = properties.String()
	fmt.Fprintf(im.content, "%q %q %q %q %s\n", r.ID, r.Type, r.Source, r.Target, r.Properties)
	if r.Name = r.ID; r.Name == "" {
		r.Name = im.impliedName(r)
	}
	im.stage(r, record.Merge)
	return im.area.Err()
}

// impliedName identifies a record that has no id, the same way on every import.
func (im *Importer) impliedName(r staging.Record) string {
	if r.Kind == model.KindEdge {
		return admit.EdgeID(r.Source, r.Type, r.Target)
	}
	if known, ok := im.types.Lookup(r.Type); ok && known.Key() != "" {
		if key, _, err := known.Identify(json.RawMessage(jsonx.ParseObject(r.Properties).Get(known.Key()))); err == nil {
			return key
		}
	}
	return strings.ToLower(r.Type) + ":" + admit.Digest(jsonx.Canonical(r.Properties))[:16]
}

func (im *Importer) stage(r staging.Record, merge bool) {
	earlier := im.area.Add(r)
	switch {
	case earlier == nil:
		im.staged++
		im.noteSpelling(r)
	case earlier.Type == r.Type && earlier.Source == r.Source && earlier.Target == r.Target && jsonx.Equal(earlier.Properties, r.Properties):
		im.report.Counts.Repeated++
	case merge:
		earlier.Properties = unite(earlier.Properties, r.Properties)
		im.area.Replace(*earlier)
		im.report.Counts.Repeated++
	case r.Kind == model.KindEdge && r.ID == "" && r.Revision == "":
		// A parallel edge with no id is told apart by its content.
		r.Revision = admit.Digest(jsonx.Canonical(r.Properties))[:8]
		r.Name += "-" + r.Revision
		im.stage(r, true)
	case r.Revision > earlier.Revision:
		im.area.Replace(r)
		im.skip(*earlier, fmt.Errorf("a newer version of it is at line %d", r.Line))
	default:
		im.skip(r, fmt.Errorf("its id was used at line %d, with other values", earlier.Line))
	}
}

// noteSpelling keeps the spelling that sorts first, so that a new type's name does not depend on the records' order.
func (im *Importer) noteSpelling(r staging.Record) {
	if r.Kind == model.KindNode {
		lower := strings.ToLower(r.Type)
		im.spellings[lower] = min(r.Type, cmp.Or(im.spellings[lower], r.Type))
	}
}

func unite(first, later string) string {
	united := jsonx.ParseObject(first)
	for name, value := range jsonx.Members(later) {
		if old := united.Get(name); old == "" {
			united.Set(name, value)
		} else if jsonx.IsArray(old) && jsonx.IsArray(value) {
			model.Effect{Kind: model.EffectAdd, Property: name, Value: json.RawMessage(value)}.Apply(united)
		}
	}
	return united.String()
}
