package console

import "graphconductor/conductor"

func deadLettersPage(v *visit) error {
	list, err := v.session.DeadLetters(v.ctx(), v.page("cursor", commandsShown))
	if err != nil {
		return err
	}
	return v.showCommands(view{Template: "dead-letters", Title: "Dead letters"}, list)
}

// NeedsApproval reports whether the sender's role was the trouble, so that only an admin can apply it.
func (c commandEntry) NeedsApproval() bool {
	return c.FailureReason == string(conductor.PermissionDenied)
}

// MayDismiss reports whether the visitor may drop a dead letter.
func (f *frame) MayDismiss(letter commandEntry) bool {
	return f.MayChange(letter) || !letter.NeedsApproval() && f.MayUndo(letter.AgentID)
}

// MayApprove reports whether the visitor may apply a dead letter.
func (f *frame) MayApprove(letter commandEntry) bool {
	return f.MayDismiss(letter) && (f.Who.Role.Admin || !letter.NeedsApproval())
}

func approveLetter(v *visit) error {
	result, err := v.session.RetryDeadLetter(v.ctx(), conductor.RetryRequest{CommandID: v.postedCommand().CommandID})
	if err != nil {
		return err
	}
	if result.Status == conductor.Duplicate {
		return v.goTo("dead-letters?done=duplicate")
	}
	return v.goTo("dead-letters?done=approved")
}

func dismissLetter(v *visit) error {
	if _, err := v.session.DismissDeadLetter(v.ctx(), v.postedCommand()); err != nil {
		return err
	}
	return v.goTo("dead-letters?done=dismissed")
}
