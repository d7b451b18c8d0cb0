package calls

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

func TestAFaultIsAnUnknownErrorThatHidesItsCause(t *testing.T) {
	f := errorFrame("1", errors.New("dial db.internal: refused"))
	assert.Equal(t, codeUnknown, f.Code)
	assert.NotContains(t, jsonx.Encode(f), "db.internal")
}

func TestDeadlinesAreReadInBothForms(t *testing.T) {
	for text, want := range map[string]deadline{
		`null`: 0, `1500.9`: 1500, `0.5`: 1, `1e300`: 1 << 43,
		`"1970-01-01T01:00:01.5+01:00"`: 1500, `"1900-01-01T00:00:00Z"`: 1,
	} {
		f, err := parseFrame([]byte(`{"requestId":"1","deadline":` + text + `}`))
		require.NoError(t, err)
		assert.Equal(t, want, f.Deadline, text)
	}
}

func TestOnlyTheLatestPastRequestsAreKept(t *testing.T) {
	var past pastRequests
	for i := range 2*maxPastRequests + 1 {
		past.add(jsonx.Encode(i), "run")
	}
	for id, kept := range map[int]bool{maxPastRequests - 1: false, maxPastRequests: true, 2 * maxPastRequests: true} {
		_, known := past.runOf(jsonx.Encode(id))
		assert.Equal(t, kept, known, id)
	}
}
