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
	"graphconductor/internal/server/web"
)

// view is a resource as read once.
type view struct {
	// reply is what the matching tool would give.
	reply any
	// state is the content less what moves with every commit, such as the workspace's seq.
	// Subscribers are told when it changes.
	state any
	write func(*document)
}

func (r *Resources) view(ctx context.Context, who conductor.Identity, at address) (*view, error) {
	if at.kind == nil {
		return r.viewWorkspaces(ctx, who, at)
	}
	session, err := r.engine.Session(who, at.workspace)
	if err != nil {
		return nil, err
	}
	shown, err := at.kind.view(ctx, session, at)
	if err == nil || transient(err) {
		return shown, err
	}
	// The percent signs may belong to the id, as in a URL pasted unescaped.
	if at.literalID != "" {
		at.id = at.literalID
		if literal, failed := at.kind.view(ctx, session, at); failed == nil || transient(failed) {
			return literal, failed
		}
	}
	if refusal := *web.RefusalOf(err); strings.Contains(at.id, "?") {
		refusal.Hint += " The ? was read as part of the id; the parameters are " + strings.Join(at.parameters(), ", ") + "."
		return nil, &refusal
	}
	return nil, err
}

func contents(uri, markdown string, reply any) []mcp.ResourceContents {
	return []mcp.ResourceContents{
		mcp.TextResourceContents{URI: uri, MIMEType: markdownType, Text: markdown},
		mcp.TextResourceContents{URI: uri, MIMEType: jsonType, Text: `{"status":"SUCCESS",` + jsonx.Encode(reply)[1:]},
	}
}

type digest [sha256.Size]byte

// digestOf sums up a read. A resource that is missing has a digest too, so that its arrival is a
// change; a read that merely failed has none.
func digestOf(shown *view, err error) (sum digest, known bool) {
	var state any
	switch {
	case transient(err):
		return sum, false
	case err != nil:
		state = []any{web.RefusalOf(err).Status, web.RefusalOf(err).Details["deleted_at_seq"]}
	default:
		state = shown.state
	}
	return sha256.Sum256([]byte(jsonx.Encode(state))), true
}

// pageOf pages a list that the engine gives whole. Its cursor is an offset.
func pageOf[T any](items []T, page conductor.Page) (part []T, next string, err error) {
	const usual, most = 25, 1000
	from, err := strconv.Atoi(cmp.Or(page.Cursor, "0"))
	if err != nil || from < 0 {
		return nil, "", invalid("cursor", "is not a cursor of this list", "Use the next page's URI unchanged, or leave it out to start over.")
	}
	from = min(from, len(items))
	to := min(from+min(cmp.Or(page.Limit, usual), most), len(items))
	if to < len(items) {
		next = strconv.Itoa(to)
	}
	return items[from:to], next, nil
}
