package console

import (
	"strings"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
)

const commandsShown = 25

// commandEntry is a queued or dead-lettered command, put so that a person can judge it.
type commandEntry struct {
	conductor.CommandInfo
	// Action is the command type in words, and Subject what it acts on, if it names one thing.
	Action     string
	Subject    *subject
	Operations int64
	Note, JSON string
}

type commandsData struct {
	Entries []commandEntry
	Pager   pager
}

func (v *visit) commandEntry(info conductor.CommandInfo) commandEntry {
	command := gjson.ParseBytes(info.Command)
	payload := command.Get("payload")
	entry := commandEntry{
		CommandInfo: info, Action: strings.ReplaceAll(command.Get("command_type").Str, "_", " "),
		Operations: payload.Get("operations.#").Int(), Note: command.Get("note").Str, JSON: indented(command.Raw),
	}
	switch id, entityType, edgeType := payload.Get("id").Str, payload.Get("entity_type").Str, payload.Get("edge_type").Str; {
	case edgeType != "":
		entry.Subject = &subject{Name: edgeType, Source: v.lookUp(payload.Get("source_id").Str), Target: v.lookUp(payload.Get("target_id").Str)}
	case entityType != "":
		node := conductor.Entity{ID: id, EntityType: entityType, Properties: []byte(payload.Get("properties").Raw)}
		entry.Subject = &subject{Name: nameOf(node), Type: entityType}
	case id != "":
		entry.Subject = v.lookUp(id)
	}
	return entry
}

func (v *visit) showCommands(page view, list *conductor.CommandList) error {
	data := commandsData{Pager: v.pager("cursor", list.NextCursor)}
	for _, info := range list.Entries {
		data.Entries = append(data.Entries, v.commandEntry(info))
	}
	page.Section, page.Live, page.Data = page.Template, true, data
	return v.show(page)
}

func (v *visit) postedCommand() conductor.CommandRequest {
	return conductor.CommandRequest{CommandID: v.r.PostForm.Get("command_id")}
}

// commandPage shows a command whole, which a list does not if it is large.
func commandPage(v *visit) error {
	info, err := v.session.Command(v.ctx(), conductor.CommandRequest{CommandID: v.query.Get("id")})
	if err != nil {
		return err
	}
	return v.show(view{Template: "command", Title: "Command " + info.CommandID, Data: v.commandEntry(*info)})
}
