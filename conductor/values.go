package conductor

import "graphconductor/conductor/internal/model"

// The values that the engine takes and gives. Their JSON forms are those of the MCP tools.
type (
	// Identity is who is calling. It comes from the transport, never from a call's arguments.
	Identity = model.Identity
	// Role is a set of rights.
	Role = model.Role
	// Agent is the holder of a bearer token.
	Agent = model.Agent

	// Command is one atomic write.
	Command = model.Command
	// Payload holds a command's arguments.
	Payload = model.Payload
	// Operation is one step of a batch.
	Operation = model.Operation
	// Result is the reply to a write or a revert.
	Result = model.Result
	// Change is what one event did to one entity.
	Change = model.Change
	// Conflict is later work that stands in the way of a revert.
	Conflict = model.Conflict

	// Entity is a node or an edge.
	Entity = model.View
	// ClaimRequest asks for a region.
	ClaimRequest = model.ClaimRequest
	// Lease is the reply about a claim.
	Lease = model.Lease
	// Holder describes a claim to another agent.
	Holder = model.Holder
	// Head tells how far a workspace has come.
	Head = model.Head
	// Settings are a workspace's own.
	Settings = model.Settings

	// Error is a refusal. Every error from a Session is one.
	Error = model.Error
	// Status is the outcome of a call.
	Status = model.Status
)

// The first three statuses are not errors.
const (
	Success              = model.Success
	Duplicate            = model.Duplicate
	Queued               = model.Queued
	ValidationError      = model.ValidationError
	NotFound             = model.NotFound
	AlreadyExists        = model.AlreadyExists
	PermissionDenied     = model.PermissionDenied
	RegionBusy           = model.RegionBusy
	ClaimLost            = model.ClaimLost
	VersionConflict      = model.VersionConflict
	VersionRequired      = model.VersionRequired
	IdempotencyKeyReused = model.IdempotencyKeyReused
	RevertConflict       = model.RevertConflict
	AlreadyReverted      = model.AlreadyReverted
	Compacted            = model.Compacted
	LimitExceeded        = model.LimitExceeded
	RateLimited          = model.RateLimited
	RunNotActive         = model.RunNotActive
	Unavailable          = model.Unavailable
	Internal             = model.Internal
)
