package enginetest

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

// Ids of the Domain nodes that most tests use.
const (
	DomainA = "domain:a.com"
	DomainB = "domain:b.com"
	DomainC = "domain:c.com"
	DomainD = "domain:d.com"
)

// NewCommand builds a command from the JSON of its payload. Each extra is a JSON object of further arguments.
func NewCommand(commandType, payload string, extra ...string) conductor.Command {
	c := conductor.Command{Type: commandType}
	err := json.Unmarshal([]byte(payload), &c.Payload)
	for _, arguments := range extra {
		err = errors.Join(err, json.Unmarshal([]byte(arguments), &c))
	}
	if err != nil {
		panic(fmt.Sprintf("bad JSON in a test: %v: %s %s", err, payload, extra))
	}
	return c
}

// FromJSON decodes a request from the JSON that a tool would get. It panics on a mistake in the test.
func FromJSON[T any](format string, args ...any) (request T) {
	decoder := json.NewDecoder(strings.NewReader(fmt.Sprintf(format, args...)))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil {
		panic(fmt.Sprintf("bad JSON in a test: %v: %s", err, format))
	}
	return request
}

// ToJSON encodes a value.
func ToJSON(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	require.NoError(t, err)
	return string(text)
}

// Numbered fills in a format for each of 0 to n-1.
func Numbered(n int, format string) []string {
	texts := make([]string, n)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i)
	}
	return texts
}

// BatchOf builds a batch's payload from payloads of one command type.
func BatchOf(commandType string, payloads ...string) string {
	return `{"operations":[` + strings.Join(slicesx.Map(payloads, func(payload string) string {
		return fmt.Sprintf(`{"command_type":%q,"payload":%s}`, commandType, payload)
	}), ",") + `]}`
}

// NewDomain is the payload that creates a Domain node.
func NewDomain(name string) string {
	return `{"entity_type":"Domain","properties":{"domain":"` + name + `"}}`
}

// IDOnly is a payload that only names an entity, as a delete does.
func IDOnly(id string) string { return fmt.Sprintf(`{"id":%q}`, id) }

// Increment is an update that adds one to the property "n", which so counts how often it was applied.
func Increment(id string) string { return fmt.Sprintf(`{"id":%q,"increment":{"n":1}}`, id) }

// RecordOrder is an update that appends mark to the list "order", which so shows the order of several updates.
func RecordOrder(id string, mark any) string {
	return fmt.Sprintf(`{"id":%q,"add_to_set":{"order":[%#v]}}`, id, mark)
}

// WithClaim is the extra argument that makes a command carry a claim.
func WithClaim(lease *conductor.Lease) string { return fmt.Sprintf(`{"claim_id":%q}`, lease.ClaimID) }

// WithVersion is the extra argument that makes a command expect a version of an entity.
func WithVersion(id string, version int) string {
	return fmt.Sprintf(`{"expected_versions":{%q:%d}}`, id, version)
}

// InRun is the extra argument that makes a command part of a run.
func InRun(id string) string { return fmt.Sprintf(`{"correlation_id":%q}`, id) }

// CommandID is the request that names a command.
func CommandID(id string) conductor.CommandRequest { return conductor.CommandRequest{CommandID: id} }
