package console

import (
	"strings"

	"graphconductor/conductor/workflows"
)

func rolesPage(rc *requestContext) error {
	list, err := rc.listDefinitions(workflows.ListRequest{What: "roles", Page: rc.listPage("cursor", maxDefinitions)})
	if err != nil {
		return err
	}
	return rc.showDefinitions("roles", "Roles", list)
}

// setRole reads one holder from each line, since a name may contain commas and spaces.
func setRole(rc *requestContext) error {
	request := workflows.ManageRequest{Action: "set_role"}
	for line := range strings.Lines(rc.r.PostForm.Get("holders")) {
		if holder := strings.TrimSpace(line); holder != "" {
			request.Holders = append(request.Holders, holder)
		}
	}
	if err := rc.manage(request); err != nil {
		return err
	}
	return rc.redirectToPage("roles?done=role-set")
}

func removeRole(rc *requestContext) error {
	if err := rc.manage(workflows.ManageRequest{Action: "remove_role"}); err != nil {
		return err
	}
	return rc.redirectToPage("roles?done=role-removed")
}
