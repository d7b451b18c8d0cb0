package console

import "graphconductor/conductor"

func queuePage(rc *requestContext) error {
	list, err := rc.session.Queue(rc.ctx(), rc.listPage("cursor", maxCommands))
	if err != nil {
		return err
	}
	return rc.showCommands(view{Template: "queue", Title: "Queue"}, list)
}

// MayChange reports whether the user may cancel or reprioritise a command.
func (td *templateData) MayChange(command commandEntry) bool {
	return td.Who.Role.Writes() && (td.Who.Role.Admin || command.AgentID == td.Who.Agent)
}

func cancelCommand(rc *requestContext) error {
	info, err := rc.session.CancelCommand(rc.ctx(), rc.postedCommand())
	if err != nil {
		return err
	}
	if info.State != "cancelled" {
		return rc.redirectToPage("queue?done=left-queue")
	}
	return rc.redirectToPage("queue?done=cancelled")
}

func reprioritise(rc *requestContext) error {
	priority, err := rc.intParam("priority")
	if err != nil {
		return err
	}
	if priority == nil {
		return conductor.Invalid("priority", "Type a whole number. Higher runs first.", "is required")
	}
	request := conductor.PriorityRequest{CommandID: rc.postedCommand().CommandID, Priority: *priority}
	info, err := rc.session.Reprioritise(rc.ctx(), request)
	if err != nil {
		return err
	}
	if info.State != "queued" {
		return rc.redirectToPage("queue?done=left-queue")
	}
	return rc.redirectToPage("queue?done=reprioritised")
}
