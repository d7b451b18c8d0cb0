package model

import (
	"slices"
	"strings"
)

// Role is a set of rights. The zero role can only read.
type Role struct {
	Name string `json:"name"`
	// Nodes lists what the role may do to nodes: any of "create", "update" and "delete".
	Nodes []string `json:"nodes,omitempty"`
	// Edges lists what the role may do to edges: any of "create", "update" and "delete".
	Edges []string `json:"edges,omitempty"`
	// Bulk allows batches of over 1,000 operations and claims on the whole workspace.
	Bulk bool `json:"bulk,omitempty"`
	// RevertAny allows reverting other agents' work; every writing role may revert its own.
	RevertAny bool `json:"revert_any,omitempty"`
	// DefineTypes allows defining custom entity types.
	DefineTypes bool `json:"define_types,omitempty"`
	// Admin allows force, breaking claims, approving dead letters and changing settings.
	Admin bool `json:"admin,omitempty"`
	// EntityTypes, if set, are the only node types that the role may write, link or claim.
	EntityTypes []string `json:"entity_types,omitempty"`
}

// Verbs in a role's Nodes and Edges.
const (
	MayCreate = "create"
	MayUpdate = "update"
	MayDelete = "delete"
)

// BuiltinRoles returns the roles that every server knows.
func BuiltinRoles() []Role {
	all := []string{MayCreate, MayUpdate, MayDelete}
	return []Role{
		{Name: "enrichment", Nodes: []string{MayCreate, MayUpdate}, Edges: []string{MayCreate}},
		{Name: "expansion", Nodes: []string{MayCreate}, Edges: []string{MayCreate}},
		{Name: "validation", Nodes: []string{MayUpdate}},
		{Name: "triage", Nodes: []string{MayUpdate}},
		{Name: "cleanup", Nodes: []string{MayDelete}, Edges: []string{MayDelete}, Bulk: true},
		{Name: "editor", Nodes: all, Edges: all, Bulk: true, RevertAny: true, DefineTypes: true},
		{Name: "admin", Nodes: all, Edges: all, Bulk: true, RevertAny: true, DefineTypes: true, Admin: true},
		{Name: "readonly"},
	}
}

// Writes reports whether the role may change anything.
func (r Role) Writes() bool { return len(r.Nodes)+len(r.Edges) > 0 }

// May reports whether the role allows a verb ("create", "update" or "delete") on a kind ("node" or "edge").
func (r Role) May(kind, verb string) bool {
	if kind == KindEdge {
		return slices.Contains(r.Edges, verb)
	}
	return slices.Contains(r.Nodes, verb)
}

// EveryWorkspace in Identity.Workspaces gives access to all workspaces.
const EveryWorkspace = "*"

// Identity is who is calling. It comes from the transport, never from a call's arguments.
type Identity struct {
	// Agent is the caller's name, which the journal records as the author of its writes.
	Agent string `json:"agent_id"`
	// Owner is the person or team that is responsible for the agent.
	Owner string `json:"owner_id,omitempty"`
	// Role says what the caller may do.
	Role Role `json:"role"`
	// Workspaces lists the workspaces that the caller may use; the first is its default. "*" allows all.
	Workspaces []string `json:"workspaces"`
	// EntityTypes, if set, are the only node types that the caller may write. The role's own list applies too.
	EntityTypes []string `json:"entity_types,omitempty"`
}

// Holds reports whether the identity may use a workspace.
func (i Identity) Holds(workspace string) bool {
	return slices.Contains(i.Workspaces, workspace) || slices.Contains(i.Workspaces, EveryWorkspace)
}

// Limited reports whether the identity is confined to some entity types.
func (i Identity) Limited() bool { return len(i.EntityTypes)+len(i.Role.EntityTypes) > 0 }

// Reaches reports whether the identity may write nodes of a type.
func (i Identity) Reaches(entityType string) bool {
	within := func(allowed []string) bool {
		return len(allowed) == 0 || slices.ContainsFunc(allowed, func(name string) bool {
			return strings.EqualFold(name, entityType)
		})
	}
	return within(i.EntityTypes) && within(i.Role.EntityTypes)
}

// Denied returns the PERMISSION_DENIED refusal for an action that the identity's role does not allow.
func Denied(who Identity, action string) *Error {
	return Refuse(PermissionDenied, "Do not retry. Leave this to an agent whose role allows it, or ask an admin.",
		"agent %s with role %s may not %s", Quoted(who.Agent), who.Role.Name, action).With("role", who.Role.Name)
}
