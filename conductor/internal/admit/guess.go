package admit

import (
	"encoding/json"
	"strings"

	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// GuessID returns the id that a bare key such as example.com most likely means, or "".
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

// synonyms are the words that models use for built-in types, which no edit distance would find.
var synonyms = map[string]string{
	"person": "Individual", "people": "Individual", "human": "Individual", "user": "Username", "handle": "Username",
	"company": "Organization", "business": "Organization", "url": "Website", "link": "Website", "webpage": "Website",
	"host": "Domain", "hostname": "Domain", "subdomain": "Domain", "fqdn": "Domain", "address": "Location", "place": "Location",
	"subnet": "CIDR", "network": "CIDR", "hash": "File", "account": "SocialAccount", "note": "Phrase",
}

func synonym(name string) string { return synonyms[strings.ToLower(name)] }
