package resources

import (
	"cmp"
	"context"
	"crypto/sha256"
	"strconv"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// view is the result of reading a resource once.
type view struct {
	// reply is what the matching tool would give.
	reply any
	// state is the content without the parts that change on every commit, such as the workspace's seq. Subscribers
	// are notified when it changes.
	state any
	// write renders the content as Markdown.
	write func(*document)
}

// view reads a resource as who.
func (r *Resources) view(ctx context.Context, who conductor.Identity, at address) (*view, error) {
	if at.kind == nil {
		return r.viewWorkspaces(ctx, who, at)
	}
	session, err := r.engine.Session(who, at.workspace)
	if err != nil {
		return nil, err
	}
	shown, err := at.kind.view(ctx, session, at)
	if err == nil || isTransient(err) {
		return shown, err
	}
	// The percent signs may belong to the id, as in a URL pasted unescaped.
	if at.literalID != "" {
		at.id = at.literalID
		if literal, failed := at.kind.view(ctx, session, at); failed == nil || isTransient(failed) {
			return literal, failed
		}
	}
	if refusal := *conductor.RefusalOf(err); strings.Contains(at.id, "?") {
		parameters := strings.Join(at.parameters(), ", ")
		refusal.Hint += " The ? was read as part of the id; the parameters are " + parameters + "."
		return nil, &refusal
	}
	return nil, err
}

// contents returns the two contents of a resource: the Markdown, and the reply as JSON with a status.
func contents(uri, markdown string, reply any) []mcp.ResourceContents {
	return []mcp.ResourceContents{
		mcp.TextResourceContents{URI: uri, MIMEType: markdownType, Text: markdown},
		mcp.TextResourceContents{URI: uri, MIMEType: jsonType, Text: `{"status":"SUCCESS",` + jsonx.Encode(reply)[1:]},
	}
}

type digest [sha256.Size]byte

// digestOf hashes the result of a read. A missing resource has a digest too, so that its creation counts as a change.
// After a transient error, known is false.
func digestOf(shown *view, err error) (sum digest, known bool) {
	var state any
	switch {
	case isTransient(err):
		return sum, false
	case err != nil:
		refusal := conductor.RefusalOf(err)
		state = []any{refusal.Status, refusal.Details["deleted_at_seq"]}
	default:
		state = shown.state
	}
	return sha256.Sum256([]byte(jsonx.Encode(state))), true
}

// pageOf returns one page of a list that the engine returns whole. The cursor is an offset into the list.
func pageOf[T any](items []T, page conductor.Page) (part []T, next string, err error) {
	const defaultLimit, maxLimit = 25, 1000
	from, err := strconv.Atoi(cmp.Or(page.Cursor, "0"))
	if err != nil || from < 0 {
		const hint = "Use the next page's URI unchanged, or leave it out to start over."
		return nil, "", invalidParameter("cursor", hint, "is not a cursor of this list")
	}
	from = min(from, len(items))
	to := min(from+min(cmp.Or(page.Limit, defaultLimit), maxLimit), len(items))
	if to < len(items) {
		next = strconv.Itoa(to)
	}
	return items[from:to], next, nil
}
