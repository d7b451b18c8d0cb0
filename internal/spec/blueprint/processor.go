package blueprint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// template is a processor before its variables are filled.
type template struct {
	path, name string
	shared     bool
	queues     map[string]string
	settings   *jsonx.Object
}

var (
	roles    = []string{"input", "output", "request", "response"}
	sections = []string{"settings", "topics", "parameters"}
	// queueLike matches values that look like a queue's name: TrustGraph's two forms, and any name that combines
	// {id}, {class} or {blueprint} with other text.
	queueLike = regexp.MustCompile(`^(non-)?persistent://|^(flow|request|response):\S+$|` +
		`^[^\s/]+\{(id|class|blueprint)\}[^\s/]*$|^\{(id|class|blueprint)\}[^\s/]+$`)
)

func readProcessor(section, name, raw string) (template, error) {
	t := template{
		path:     document.MemberPath(section, name),
		name:     name,
		shared:   section != "flow",
		queues:   map[string]string{},
		settings: jsonx.ParseObject(""),
	}
	if !jsonx.IsObject(raw) {
		return t, fmt.Errorf("%s must be an object of queues and settings, not %s", t.path, document.Describe(raw))
	}
	hasSettingsSection := jsonx.ParseObject(raw).Get("settings") != ""
	for key, value := range jsonx.Members(raw) {
		var err error
		switch {
		case value == "null":
		case slices.Contains(sections, key):
			err = t.readSection(key, value)
		case jsonx.IsObject(value) && !slices.Contains(roles, key):
			err = fmt.Errorf("%s is not a known section; %s",
				document.MemberPath(t.path, key), document.Nearest(key, sections))
		case hasSettingsSection || isQueue(key, value):
			err = t.addQueue(t.path, key, value)
		default:
			err = t.addSetting(key, value)
		}
		if err != nil {
			return t, err
		}
	}
	return t, t.checkRoles(raw)
}

// isQueue reports whether a member is a queue rather than a setting, in the dialect that keeps both in one map.
func isQueue(key, value string) bool {
	if slices.Contains(roles, key) {
		return true
	}
	if !jsonx.IsString(value) {
		return false
	}
	return strings.HasSuffix(key, "-request") || strings.HasSuffix(key, "-response") ||
		queueLike.MatchString(jsonx.Unquote(value))
}

func (t *template) readSection(section, raw string) error {
	path := t.path + "." + section
	if !jsonx.IsObject(raw) {
		return fmt.Errorf("%s must be an object, not %s", path, document.Describe(raw))
	}
	for key, value := range jsonx.Members(raw) {
		var err error
		if section == "topics" {
			err = t.addQueue(path, key, value)
		} else {
			err = t.addSetting(key, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *template) addQueue(path, key, value string) error {
	if !jsonx.IsString(value) {
		return fmt.Errorf("%s must be a queue's name, not %s; put settings under settings",
			document.MemberPath(path, key), document.Describe(value))
	}
	if _, taken := t.queues[key]; taken {
		return fmt.Errorf("%s has the queue %s twice; keep one", t.path, document.Quote(key))
	}
	t.queues[key] = jsonx.Unquote(value)
	return nil
}

func (t *template) addSetting(key, value string) error {
	if t.settings.Get(key) != "" {
		return fmt.Errorf("%s has the setting %s twice; keep one", t.path, document.Quote(key))
	}
	t.settings.Set(key, value)
	return nil
}

func isMisspelling(key, role string) bool {
	return key != role && len(key) < 16 && levenshtein.ComputeDistance(strings.ToLower(key), role) <= 2
}

// checkRoles refuses a key that looks like a misspelling of a missing role, such as "ouptut". It would otherwise be
// accepted as an extra queue or setting.
func (t *template) checkRoles(raw string) error {
	for _, written := range []string{raw, jsonx.ParseObject(raw).Get("topics")} {
		for key := range jsonx.Members(written) {
			for _, role := range roles {
				_, present := t.queues[role]
				if !present && isMisspelling(key, role) {
					return fmt.Errorf("%s looks like a typo for %s; correct it, or choose a key less like it",
						document.MemberPath(t.path, key), role)
				}
			}
		}
	}
	return nil
}
