package console

import (
	"strings"

	"graphconductor/conductor/workflows"
)

func rolesPage(v *visit) error {
	list, err := v.listDefinitions(workflows.ListRequest{What: "roles", Page: v.page("cursor", definitionsShown)})
	if err != nil {
		return err
	}
	return v.showDefinitions("roles", "Roles", list)
}

// setRole takes a holder a line, since a name may hold commas and spaces.
func setRole(v *visit) error {
	request := workflows.ManageRequest{Action: "set_role"}
	for line := range strings.Lines(v.r.PostForm.Get("holders")) {
		if holder := strings.TrimSpace(line); holder != "" {
			request.Holders = append(request.Holders, holder)
		}
	}
	if err := v.manage(request); err != nil {
		return err
	}
	return v.goTo("roles?done=role-set")
}

func removeRole(v *visit) error {
	if err := v.manage(workflows.ManageRequest{Action: "remove_role"}); err != nil {
		return err
	}
	return v.goTo("roles?done=role-removed")
}
