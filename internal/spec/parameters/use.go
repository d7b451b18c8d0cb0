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

// Use declares one parameter of a blueprint or workflow. In JSON it is an object, or just the name of its type.
type Use struct {
	// Type is "string", "number", "integer", "boolean", or the name of a parameter type defined in the workspace.
	Type string `json:"type"`
	// Description tells whoever starts the workflow or flow what the parameter is for.
	Description string `json:"description,omitempty"`
	// Order is the parameter's position in an input form. It has no effect on runs.
	Order int `json:"order,omitempty"`
	// Advanced marks a parameter that an input form may hide at first. It has no effect on runs.
	Advanced bool `json:"advanced,omitempty"`
	// ControlledBy names another parameter, whose value this one takes if it is not given its own.
	ControlledBy string `json:"controlled-by,omitempty"`
	// Default is the value to use if there is no other. It overrides the type's default.
	Default jsonx.Value `json:"default,omitempty"`
	// Required makes it an error for the parameter to have no value, even if its type allows that.
	Required bool `json:"required,omitempty"`
}

// plainUse is a Use without its methods.
type plainUse Use

// UnmarshalShorthand sets u to a declaration that has only the named type.
func (u *Use) UnmarshalShorthand(name string) { *u = Use{Type: name} }

// UnmarshalJSON reads an object, or a string that names the type.
func (u *Use) UnmarshalJSON(text []byte) error {
	if jsonx.IsString(string(text)) {
		u.UnmarshalShorthand(jsonx.Unquote(string(text)))
		return nil
	}
	return json.Unmarshal(text, (*plainUse)(u))
}

// MarshalJSON writes just the type's name if no other field is set, and otherwise an object.
func (u Use) MarshalJSON() ([]byte, error) {
	if u.Description == "" && u.Order == 0 && !u.Advanced && u.ControlledBy == "" &&
		len(u.Default) == 0 && !u.Required {
		return jsonx.Marshal(u.Type)
	}
	return jsonx.Marshal(plainUse(u))
}

// NamePattern matches a parameter's name, as it stands between the braces of a variable.
const NamePattern = `[\pL_][\pL\pM\pN_-]*`

const (
	maxParameters = 200
	maxNameBytes  = 128
)

var validName = regexp.MustCompile(`^` + NamePattern + `$`)

// Reserved reports whether a name belongs to a variable that the server fills in.
func Reserved(name string) bool {
	return name == "workspace" || name == "id" || name == "class" || name == "blueprint"
}

// CheckUses checks parameter declarations as far as is possible without the definitions of their types.
func CheckUses(uses map[string]Use) error {
	if len(uses) > maxParameters {
		return fmt.Errorf("parameters has %d entries; declare at most %d", len(uses), maxParameters)
	}
	names := slices.Sorted(maps.Keys(uses))
	for _, name := range names {
		use, path := uses[name], document.MemberPath("parameters", name)
		_, controllerDeclared := uses[use.ControlledBy]
		switch {
		case Reserved(name):
			return fmt.Errorf("%s has a name that is reserved for a variable of the server; rename it", path)
		case len(name) > maxNameBytes || !validName.MatchString(name):
			return fmt.Errorf("%s needs a name of at most %d letters, digits, _ and -, starting with a letter",
				path, maxNameBytes)
		case !document.IsName(use.Type, maxNameBytes):
			return fmt.Errorf("%s.type must name a parameter type, such as string", path)
		case use.ControlledBy != "" && !controllerDeclared:
			return fmt.Errorf("%s.controlled-by names %s, which is not a parameter; %s",
				path, document.Quote(use.ControlledBy), document.Nearest(use.ControlledBy, names))
		case controlsItself(uses, name):
			return fmt.Errorf("%s.controlled-by leads back to itself; remove one link of the cycle", path)
		}
		if fallback := document.NonNull(use.Default); fallback != "" && slices.Contains(builtIn, use.Type) {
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
		at = uses[at].ControlledBy
		if at == name {
			return true
		}
	}
	return false
}
