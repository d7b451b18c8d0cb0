package parameters

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
)

// Use declares one parameter of a blueprint or workflow. It is written as a type's name, or as an object.
type Use struct {
	Type        string `json:"type"`
	Description string `json:"description,omitempty"`
	Order       int    `json:"order,omitempty"`
	Advanced    bool   `json:"advanced,omitempty"`
	// ControlledBy names the parameter whose value this one takes, unless it is given its own.
	ControlledBy string `json:"controlled-by,omitempty"`
	// Default goes before the type's default, and Required holds even if the type does not ask for it.
	Default  jsonx.Value `json:"default,omitempty"`
	Required bool        `json:"required,omitempty"`
}

// plainUse is a Use without its methods.
type plainUse Use

// UnmarshalShorthand reads a bare type name.
func (u *Use) UnmarshalShorthand(name string) { *u = Use{Type: name} }

// UnmarshalJSON reads either form.
func (u *Use) UnmarshalJSON(text []byte) error {
	if jsonx.IsString(string(text)) {
		u.UnmarshalShorthand(jsonx.Unquote(string(text)))
		return nil
	}
	return json.Unmarshal(text, (*plainUse)(u))
}

// MarshalJSON writes the bare name if there is no more to say.
func (u Use) MarshalJSON() ([]byte, error) {
	if u.Description == "" && u.Order == 0 && !u.Advanced && u.ControlledBy == "" && len(u.Default) == 0 && !u.Required {
		return jsonx.Marshal(u.Type)
	}
	return jsonx.Marshal(plainUse(u))
}

// NamePattern matches a parameter's name, as it stands between the braces of a variable.
const NamePattern = `[\pL_][\pL\pM\pN_-]*`

const (
	maxParameters = 200
	longestName   = 128
)

var validName = regexp.MustCompile(`^` + NamePattern + `$`)

// Reserved reports whether a name belongs to a variable that the server fills in.
func Reserved(name string) bool {
	return name == "workspace" || name == "id" || name == "class" || name == "blueprint"
}

// CheckUses finds the faults of a declaration that show without the definitions.
func CheckUses(uses map[string]Use) error {
	if len(uses) > maxParameters {
		return fmt.Errorf("parameters has %d entries; declare at most %d", len(uses), maxParameters)
	}
	names := slices.Sorted(maps.Keys(uses))
	for _, name := range names {
		use, path := uses[name], document.Member("parameters", name)
		_, controllerDeclared := uses[use.ControlledBy]
		switch {
		case Reserved(name):
			return fmt.Errorf("%s has a name that is reserved for a variable of the server; rename it", path)
		case len(name) > longestName || !validName.MatchString(name):
			return fmt.Errorf("%s needs a name of at most %d letters, digits, _ and -, starting with a letter", path, longestName)
		case !document.IsName(use.Type, longestName):
			return fmt.Errorf("%s.type must name a parameter type, such as string", path)
		case use.ControlledBy != "" && !controllerDeclared:
			return fmt.Errorf("%s.controlled-by names %s, which is no parameter; %s",
				path, document.Quote(use.ControlledBy), document.Nearest(use.ControlledBy, names))
		case controlsItself(uses, name):
			return fmt.Errorf("%s.controlled-by leads back to itself; remove one link of the circle", path)
		}
		if fallback := document.IsSet(use.Default); fallback != "" && slices.Contains(builtIn, use.Type) {
			if _, err := convert(fallback, use.Type); err != nil {
				return fmt.Errorf("%s.default %w", path, err)
			}
		}
	}
	return nil
}

func controlsItself(uses map[string]Use, name string) bool {
	at := name
	for range uses {
		if at = uses[at].ControlledBy; at == name {
			return true
		}
	}
	return false
}
