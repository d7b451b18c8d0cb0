package console

import "graphconductor/conductor"

func queuePage(v *visit) error {
	list, err := v.session.Queue(v.ctx(), v.page("cursor", commandsShown))
	if err != nil {
		return err
	}
	return v.showCommands(view{Template: "queue", Title: "Queue"}, list)
}

// MayChange reports whether the visitor may cancel or reprioritise a command.
func (f *frame) MayChange(command commandEntry) bool {
	return f.Who.Role.Writes() && (f.Who.Role.Admin || command.AgentID == f.Who.Agent)
}

func cancelCommand(v *visit) error {
	info, err := v.session.CancelCommand(v.ctx(), v.postedCommand())
	if err != nil {
		return err
	}
	if info.State != "cancelled" {
		return v.goTo("queue?done=left-queue")
	}
	return v.goTo("queue?done=cancelled")
}

func reprioritise(v *visit) error {
	priority, err := v.number("priority")
	if err != nil {
		return err
	}
	if priority == nil {
		return refuse(conductor.ValidationError, "priority: is required", "Type a whole number. Higher runs first.")
	}
	info, err := v.session.Reprioritise(v.ctx(), conductor.PriorityRequest{CommandID: v.postedCommand().CommandID, Priority: *priority})
	if err != nil {
		return err
	}
	if info.State != "queued" {
		return v.goTo("queue?done=left-queue")
	}
	return v.goTo("queue?done=reprioritised")
}
