package admit

import (
	"encoding/json"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// GuessID returns the node id that a bare value most likely means, such as "domain:example.com" for "example.com".
// It returns "" if text is already such an id or fits no type. Hints use it.
func GuessID(text string, types *schemas.Registry) string {
	if _, keyed := types.CanonicalID(text); keyed != nil {
		return ""
	}
	for _, name := range []string{"Ip", "CIDR", "Email", "Website", "Domain", "Phone"} {
		if entityType, ok := types.Lookup(name); ok {
			if id, _, err := entityType.Identify(json.RawMessage(jsonx.Quote(text))); err == nil {
				return id
			}
		}
	}
	return ""
}

// synonyms maps words that language models often use for an entity type to the built-in type. Suggestions by edit
// distance would not find these.
var synonyms = map[string]string{
	"person": "Individual", "people": "Individual", "human": "Individual", "user": "Username", "handle": "Username",
	"company": "Organization", "business": "Organization", "url": "Website", "link": "Website", "webpage": "Website",
	"host": "Domain", "hostname": "Domain", "subdomain": "Domain", "fqdn": "Domain",
	"address": "Location", "place": "Location",
	"subnet": "CIDR", "network": "CIDR", "hash": "File", "account": "SocialAccount", "note": "Phrase",
}

func synonym(name string) string { return synonyms[strings.ToLower(name)] }
