package suggest

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestNearest(t *testing.T) {
	names := []string{"command_type", "payload", "idempotency_key", "claim_id", "node_ids"}
	for given, meant := range map[string]string{
		"commandType": "command_type", "paylod": "payload", "idempotency": "idempotency_key", "node_id": "node_ids",
	} {
		assert.Equal(t, []string{meant}, Nearest(given, names, 1), given)
	}
	assert.Empty(t, Nearest("x", nil, 3))
}
