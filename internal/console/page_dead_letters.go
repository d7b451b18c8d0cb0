package console

import "graphconductor/conductor"

func deadLettersPage(rc *requestContext) error {
	list, err := rc.session.DeadLetters(rc.ctx(), rc.listPage("cursor", maxCommands))
	if err != nil {
		return err
	}
	return rc.showCommands(view{Template: "dead-letters", Title: "Dead letters"}, list)
}

// NeedsApproval reports whether the command failed because the sender's role did not allow it. Only an admin can
// apply such a command.
func (c commandEntry) NeedsApproval() bool {
	return c.FailureReason == string(conductor.PermissionDenied)
}

// MayDismiss reports whether the user may drop a dead letter.
func (td *templateData) MayDismiss(command commandEntry) bool {
	return td.MayChange(command) || !command.NeedsApproval() && td.MayUndo(command.AgentID)
}

// MayApprove reports whether the user may apply a dead letter.
func (td *templateData) MayApprove(command commandEntry) bool {
	return td.MayDismiss(command) && (td.Who.Role.Admin || !command.NeedsApproval())
}

func approveDeadLetter(rc *requestContext) error {
	request := conductor.RetryRequest{CommandID: rc.postedCommand().CommandID}
	result, err := rc.session.RetryDeadLetter(rc.ctx(), request)
	if err != nil {
		return err
	}
	if result.Status == conductor.Duplicate {
		return rc.redirectToPage("dead-letters?done=duplicate")
	}
	return rc.redirectToPage("dead-letters?done=approved")
}

func dismissDeadLetter(rc *requestContext) error {
	if _, err := rc.session.DismissDeadLetter(rc.ctx(), rc.postedCommand()); err != nil {
		return err
	}
	return rc.redirectToPage("dead-letters?done=dismissed")
}
