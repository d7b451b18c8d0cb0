// Package admit validates and normalises commands and claim requests, and checks them against the caller's role.
// It never looks at the graph, so it runs in the caller's goroutine, outside the workspace's lock. The Plan or
// ClaimPlan that it returns is the input of package decide.
package admit

import (
	"cmp"
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// Plan is a command that has passed validation, with its operations and ids in normalised form.
type Plan struct {
	Command model.Command
	// Types is the set of entity types that the command was validated against. If the workspace's types have
	// changed by the time it is decided, it is validated again.
	Types *schemas.Registry
	// Nonce is the random text from which the ids of the command, its event and its new nodes are derived.
	Nonce    string
	Steps    []*Step
	Expected []Expectation
	// Targets are the entries of target_node_ids and target_edge_ids.
	Targets  []Target
	QueueTTL time.Duration
	// Fingerprint is a hash of the command's type and payload, which tells a resend from a different command with
	// the same idempotency key. It is empty if there is no key.
	Fingerprint string
}

// Expectation is one entry of expected_versions.
type Expectation struct {
	Ref
	Version int64
}

// Target is one entry of target_node_ids or target_edge_ids.
type Target struct {
	Ref
	Kind string
	// Created is true if the command itself creates the entity, so it need not exist beforehand.
	Created bool
}

// Ref is a reference to an entity: the id that the caller wrote, and what it may stand for.
type Ref struct {
	// Field is the path of the argument that held the id, for error messages.
	Field string
	ID    string
	// If ID has the form of a natural key, such as "domain:Example.COM", Canonical is its normalised form and
	// KeyType its entity type. Otherwise Canonical equals ID and KeyType is nil.
	Canonical string
	KeyType   *schemas.Type
	// Step is the earlier operation of the batch that an id of the form "@name" refers to, or nil.
	Step *Step
}

// NewRef checks and normalises an id.
func NewRef(field, id string, types *schemas.Registry) (Ref, error) {
	if id == "" {
		return Ref{}, model.Invalid(field, "Send an id, such as domain:example.com.", "is required")
	}
	if err := model.CheckName(field, id); err != nil {
		return Ref{}, err
	}
	canonical, keyType := types.CanonicalID(id)
	return Ref{Field: field, ID: id, Canonical: canonical, KeyType: keyType}, nil
}

// Want adds to need the entities that must be loaded to resolve the reference.
func (r Ref) Want(need *model.Need) {
	if r.ID == "" || r.Step != nil {
		return
	}
	need.Entities = append(need.Entities, r.ID)
	if r.Canonical != r.ID {
		need.Entities = append(need.Entities, r.Canonical)
	}
}

// Command validates a command and returns its plan. The same arguments always give the same plan.
func Command(command model.Command, types *schemas.Registry, nonce string) (*Plan, error) {
	plan := &Plan{Command: command, Types: types, Nonce: nonce}
	stages := []func() error{plan.admitEnvelope, plan.admitTargets, plan.admitSteps, plan.admitExpectations}
	for _, stage := range stages {
		if err := stage(); err != nil {
			return nil, err
		}
	}
	plan.markCreatedTargets()
	if command.IdempotencyKey != "" {
		plan.Fingerprint = Digest(command.Type, jsonx.Canonical(jsonx.Encode(plan.Command.Payload)))
	}
	return plan, nil
}

// admitEnvelope checks the fields that every command has, outside its payload.
func (p *Plan) admitEnvelope() (err error) {
	c := &p.Command
	p.QueueTTL, err = model.CheckSeconds("ttl_seconds", c.TTLSeconds, model.DefaultQueueTTL, model.MaxQueueTTL)
	if len(c.ExpectedVersions)+len(c.TargetNodeIDs)+len(c.TargetEdgeIDs) > 3*model.MaxOperations {
		return model.OverLimit("expected_versions with the target ids", "ids", 3*model.MaxOperations,
			"Split the command.")
	}
	return cmp.Or(err,
		model.CheckName("idempotency_key", c.IdempotencyKey), model.CheckName("claim_id", c.ClaimID),
		model.CheckName("correlation_id", c.CorrelationID), model.CheckName("causation_id", c.CausationID),
		model.CheckText("note", c.Note))
}

// admitTargets checks the target ids. If an update, delete or merge has no id in its payload and exactly one
// target of the right kind, that target becomes its id.
func (p *Plan) admitTargets() error {
	c := &p.Command
	spec := commandSpecs[c.Type]
	for _, list := range []struct {
		kind string
		ids  []string
	}{{model.KindNode, c.TargetNodeIDs}, {model.KindEdge, c.TargetEdgeIDs}} {
		if spec.kind == list.kind && spec.verb != model.MayCreate && c.Payload.ID == "" && len(list.ids) == 1 {
			c.Payload.ID = list.ids[0]
		}
		for i, id := range list.ids {
			ref, err := NewRef(fmt.Sprintf("target_%s_ids[%d]", list.kind, i), id, p.Types)
			if err != nil {
				return err
			}
			p.Targets = append(p.Targets, Target{Ref: ref, Kind: list.kind})
		}
	}
	return nil
}

func (p *Plan) admitSteps() error {
	c := &p.Command
	if c.Type != model.BatchMutation {
		return p.admitStep("", model.Operation{Type: c.Type, Payload: c.Payload}, nil)
	}
	if err := checkFields("payload.", c.Type, &c.Payload, []string{"operations"}); err != nil {
		return err
	}
	operations := c.Payload.Operations
	if len(operations) == 0 {
		return model.Invalid("payload.operations", "Send a list of {command_type, payload}.",
			"must hold at least one operation")
	}
	if len(operations) > model.MaxOperations {
		return model.OverLimit("payload.operations", "operations", model.MaxOperations,
			"Send several batches under one correlation_id.")
	}
	named := map[string]*Step{}
	for i, operation := range operations {
		if err := p.admitStep(fmt.Sprintf("payload.operations[%d].", i), operation, named); err != nil {
			return err
		}
	}
	return nil
}

// markCreatedTargets marks the targets that the command itself creates.
func (p *Plan) markCreatedTargets() {
	if len(p.Targets) == 0 {
		return
	}
	created := map[string]bool{}
	for _, step := range p.Steps {
		if step.Verb == model.MayCreate {
			created[step.likelyID()], created[step.Key] = true, true
		}
	}
	for i, target := range p.Targets {
		p.Targets[i].Created = created[target.Canonical]
	}
}

func (p *Plan) admitExpectations() error {
	for _, id := range slices.Sorted(maps.Keys(p.Command.ExpectedVersions)) {
		ref, err := NewRef("expected_versions", id, p.Types)
		if err != nil {
			return err
		}
		version := p.Command.ExpectedVersions[id]
		if version < 0 {
			return model.Invalid("expected_versions", "Send the version that you read, or 0 for must not exist.",
				"the version of %s is negative", model.Quoted(id))
		}
		p.Expected = append(p.Expected, Expectation{ref, version})
	}
	return nil
}

// Authorise checks that the caller's role allows every operation of the command, and a batch of its size. Limits
// on entity types depend on the graph, so package decide checks those.
func (p *Plan) Authorise(who model.Identity) *model.Error {
	for _, step := range p.Steps {
		if step.Verb == Merge {
			if !who.Role.May(model.KindNode, model.MayUpdate) || !who.Role.May(model.KindNode, model.MayDelete) {
				return model.Denied(who, "send merge_nodes, which updates and deletes nodes").
					With("field", step.Path+"command_type")
			}
		} else if !who.Role.May(step.Kind, step.Verb) {
			return model.Denied(who, "send "+step.Verb+"_"+step.Kind).With("field", step.Path+"command_type")
		}
	}
	if len(p.Steps) > model.MaxNonBulkOperations && !who.Role.Bulk {
		return model.Denied(who, fmt.Sprintf("send over %d operations in one batch", model.MaxNonBulkOperations))
	}
	return nil
}

// Notice returns the first warning that validation raised about the command's operations, or "".
func (p *Plan) Notice() string {
	for _, step := range p.Steps {
		if step.Notice != "" {
			return step.Notice
		}
	}
	return ""
}

// Want adds to need the rows that deciding the command will most likely read, so that they can be loaded for a
// whole group of commands in one round trip.
func (p *Plan) Want(who model.Identity, need *model.Need) {
	if key := p.Command.IdempotencyKey; key != "" {
		need.Receipts = append(need.Receipts, model.ReceiptKey{Agent: who.Agent, Key: key})
	}
	if run := p.Command.CorrelationID; run != "" {
		need.Runs = append(need.Runs, run)
	}
	for _, step := range p.Steps {
		step.want(need)
	}
	for _, expected := range p.Expected {
		expected.Want(need)
	}
	for _, target := range p.Targets {
		target.Want(need)
	}
}

// WantKeys adds to need every natural key that the command refers to. Loading those finds the nodes that have such
// a key but were created under a different id.
func (p *Plan) WantKeys(need *model.Need) {
	want := func(refs ...Ref) {
		for _, ref := range refs {
			if ref.KeyType != nil {
				need.Keys = append(need.Keys, ref.Canonical)
			}
		}
	}
	for _, step := range p.Steps {
		want(step.Subject, step.Source, step.Target)
		want(step.From...)
	}
	for _, target := range p.Targets {
		want(target.Ref)
	}
}

var lowerBase32 = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Digest hashes some strings to 24 characters. Stored ids and receipts depend on it, so it must never change.
func Digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return lowerBase32.EncodeToString(sum[:15])
}

// EdgeID derives the id of an edge from its ends and type. It is used when the sender gives no id.
func EdgeID(sourceID, edgeType, targetID string) string {
	return "edge:" + Digest(sourceID, edgeType, targetID)
}
