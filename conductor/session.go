package conductor

import (
	"context"
	"regexp"
	"strings"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
	"graphconductor/schemas"
)

// DefaultWorkspace is used by an identity that holds every workspace and names none.
const DefaultWorkspace = "default"

// Session is one identity in one workspace. It is cheap, holds nothing open, and is safe for
// concurrent use. Every error from its methods is an *Error.
type Session struct {
	engine    *Engine
	who       Identity
	workspace string
}

// Session binds an identity to a workspace that it holds; "" is its first.
// The workspace is made by its first write.
func (e *Engine) Session(who Identity, workspace string) (*Session, error) {
	if workspace == "" && len(who.Workspaces) > 0 {
		if workspace = who.Workspaces[0]; workspace == model.EveryWorkspace {
			workspace = DefaultWorkspace
		}
	}
	if err := checkAgentName("agent", who.Agent); err != nil {
		return nil, err
	}
	if !who.Holds(workspace) {
		return nil, model.Refuse(PermissionDenied, "Leave workspace out, or name one of: "+strings.Join(who.Workspaces, ", ")+".",
			"agent %s does not hold workspace %s", model.Quoted(who.Agent), model.Quoted(workspace)).With("field", "workspace")
	}
	if err := checkWorkspaceName(workspace); err != nil {
		return nil, err
	}
	return &Session{engine: e, who: who, workspace: workspace}, nil
}

// workspaceName is narrow because names appear in URIs, channels and keys.
var workspaceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

func checkWorkspaceName(name string) error {
	if !workspaceName.MatchString(name) {
		return model.Invalid("workspace", "Use up to 64 letters, digits, dots, hyphens and underscores, starting with a letter or digit.",
			"%s is not a valid name", model.Quoted(name))
	}
	return nil
}

// Workspace returns the session's workspace.
func (s *Session) Workspace() string { return s.workspace }

// Identity returns the session's identity.
func (s *Session) Identity() Identity { return s.who }

// write decides something under the workspace's lock, and returns once that is durable.
func write[T any](ctx context.Context, s *Session, job sequencer.Job, decision func(*decide.State) (T, error)) (T, error) {
	var reply, none T
	job.Decide = func(state *decide.State) (err error) {
		reply, err = decision(state)
		return err
	}
	if err := s.engine.sequencer.Do(ctx, s.workspace, job); err != nil {
		return none, s.engine.refusal(err)
	}
	return reply, nil
}

// read answers from one snapshot of the workspace.
func read[T any](ctx context.Context, s *Session, answer func(*store.View) (T, error)) (T, error) {
	var reply, none T
	err := s.engine.store.Read(ctx, s.workspace, func(view *store.View) (err error) {
		reply, err = answer(view)
		return err
	})
	if err != nil {
		return none, s.engine.refusal(err)
	}
	return reply, nil
}

// admitted runs admission in the caller's goroutine, on cached types. A refusal is checked against
// the store's types, since another process may just have defined one.
func admitted[T any](ctx context.Context, s *Session, admit func(*schemas.Registry) (T, error)) (T, error) {
	cached := s.engine.sequencer.LastTypes(s.workspace)
	plan, refused := admit(cached)
	if refused == nil {
		return plan, nil
	}
	current, err := s.types(ctx)
	if err != nil {
		return plan, err
	}
	if current != cached {
		plan, refused = admit(current)
	}
	return plan, s.engine.refusal(refused)
}

func (s *Session) types(ctx context.Context) (*schemas.Registry, error) {
	return read(ctx, s, func(view *store.View) (*schemas.Registry, error) { return s.engine.sequencer.Types(ctx, view) })
}

func (s *Session) mustWrite(action string) error {
	if !s.who.Role.Writes() {
		return model.Denied(s.who, action)
	}
	return nil
}

func checkID(field, id string) error {
	if id == "" {
		return model.Invalid(field, "Send the id from an earlier reply.", "is required")
	}
	return model.CheckName(field, id)
}
