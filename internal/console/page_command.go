package console

import (
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
)

const maxCommands = 25

// commandEntry is a queued or dead-lettered command, summarised for a person.
type commandEntry struct {
	conductor.CommandInfo
	// Action is the command type in words. Ref is the entity that it acts on, if it names exactly one.
	Action     string
	Ref        *entityRef
	Operations int64
	Note, JSON string
}

type commandsData struct {
	Entries []commandEntry
	Pager   pager
}

func (rc *requestContext) commandEntry(info conductor.CommandInfo) commandEntry {
	command := gjson.ParseBytes(info.Command)
	payload := command.Get("payload")
	entry := commandEntry{
		CommandInfo: info, Action: strings.ReplaceAll(command.Get("command_type").Str, "_", " "),
		Operations: payload.Get("operations.#").Int(), Note: command.Get("note").Str, JSON: indented(command.Raw),
	}
	id, entityType, edgeType := payload.Get("id").Str, payload.Get("entity_type").Str, payload.Get("edge_type").Str
	switch {
	case edgeType != "":
		source, target := rc.lookUpRef(payload.Get("source_id").Str), rc.lookUpRef(payload.Get("target_id").Str)
		entry.Ref = &entityRef{Name: edgeType, Source: source, Target: target}
	case entityType != "":
		node := conductor.Entity{ID: id, EntityType: entityType, Properties: []byte(payload.Get("properties").Raw)}
		entry.Ref = &entityRef{Name: nameOf(node), Type: entityType}
	case id != "":
		entry.Ref = rc.lookUpRef(id)
	}
	return entry
}

func (rc *requestContext) showCommands(page view, list *conductor.CommandList) error {
	data := commandsData{Pager: rc.pager("cursor", list.NextCursor)}
	for _, info := range list.Entries {
		data.Entries = append(data.Entries, rc.commandEntry(info))
	}
	page.Section, page.Live, page.Data = page.Template, true, data
	return rc.show(page)
}

func (rc *requestContext) postedCommand() conductor.CommandRequest {
	return conductor.CommandRequest{CommandID: rc.r.PostForm.Get("command_id")}
}

// commandPage shows one command in full. The lists leave out the body of a large command.
func commandPage(rc *requestContext) error {
	info, err := rc.session.Command(rc.ctx(), conductor.CommandRequest{CommandID: rc.query.Get("id")})
	if err != nil {
		return err
	}
	return rc.show(view{Template: "command", Title: "Command " + info.CommandID, Data: rc.commandEntry(*info)})
}
