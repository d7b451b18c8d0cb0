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

// DefaultWorkspace is the workspace of a session that names none, if its identity's first workspace is "*".
const DefaultWorkspace = "default"

// Session is one identity's access to one workspace. Get one from [Engine.Session]. It is cheap to create, needs no
// closing, and is safe for concurrent use. Its methods report their failures as [*Error].
type Session struct {
	engine    *Engine
	who       Identity
	workspace string
}

// Session returns a session for an identity in one of its workspaces. An empty name selects the identity's first
// workspace. The workspace need not exist yet, since its first write creates it.
func (e *Engine) Session(who Identity, workspace string) (*Session, error) {
	if workspace == "" && len(who.Workspaces) > 0 {
		workspace = who.Workspaces[0]
		if workspace == model.EveryWorkspace {
			workspace = DefaultWorkspace
		}
	}
	if err := checkAgentName("agent", who.Agent); err != nil {
		return nil, err
	}
	if !who.Holds(workspace) {
		hint := "Leave workspace out, or name one of: " + strings.Join(who.Workspaces, ", ") + "."
		return nil, model.Refuse(PermissionDenied, hint, "agent %s does not hold workspace %s",
			model.Quoted(who.Agent), model.Quoted(workspace)).With("field", "workspace")
	}
	if err := checkWorkspaceName(workspace); err != nil {
		return nil, err
	}
	return &Session{engine: e, who: who, workspace: workspace}, nil
}

// workspaceName allows few characters, because the names appear in URIs and in Redis channels and keys.
var workspaceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

func checkWorkspaceName(name string) error {
	if !workspaceName.MatchString(name) {
		const hint = "Use up to 64 letters, digits, dots, hyphens and underscores, starting with a letter or digit."
		return model.Invalid("workspace", hint, "%s is not a valid name", model.Quoted(name))
	}
	return nil
}

// checkWorkspaceNames checks the workspaces of an identity, among which "*" is allowed.
func checkWorkspaceNames(names []string) error {
	for _, name := range names {
		if name == model.EveryWorkspace {
			continue
		}
		if err := checkWorkspaceName(name); err != nil {
			return err
		}
	}
	return nil
}

// Workspace returns the name of the session's workspace.
func (s *Session) Workspace() string { return s.workspace }

// Identity returns the session's identity.
func (s *Session) Identity() Identity { return s.who }

// write runs decision under the workspace's lock as part of the next group commit, and returns its reply once that is
// durable. Any error is a refusal.
func write[T any](
	ctx context.Context, s *Session, job sequencer.Job, decision func(*decide.State) (T, error),
) (T, error) {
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

// read runs answer on one snapshot of the workspace. Any error is a refusal.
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

// admitWithTypes validates a request against the cached entity types, in the caller's goroutine. If the request is
// refused, it tries again with the store's current types, since another process may just have defined one.
func admitWithTypes[T any](ctx context.Context, s *Session, admit func(*schemas.Registry) (T, error)) (T, error) {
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

// types returns the workspace's current entity types.
func (s *Session) types(ctx context.Context) (*schemas.Registry, error) {
	return read(ctx, s, func(view *store.View) (*schemas.Registry, error) {
		return s.engine.sequencer.Types(ctx, view)
	})
}

// requireWriter refuses the named action if the session's role cannot write at all.
func (s *Session) requireWriter(action string) error {
	if !s.who.Role.Writes() {
		return model.Denied(s.who, action)
	}
	return nil
}

// checkID checks a required id.
func checkID(field, id string) error {
	if id == "" {
		return model.Invalid(field, "Send the id from an earlier reply.", "is required")
	}
	return model.CheckName(field, id)
}
