package webhook

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The expected values are the HMAC-SHA256 of ID.TIMESTAMP.BODY, computed without the signing library.
func TestEachSecretAddsItsSignature(t *testing.T) {
	sender, err := NewSender([]string{
		"whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYX",
		"ZGVmZ2hpamtsbW5vcHFyc3R1dnd4eXp7fH1+f4CBgoM=", // The prefix is optional.
	}, nil, nil)
	require.NoError(t, err)
	header, err := sender.sign(&Delivery{ID: "msg_1", Payload: `{"a":"100%"}`}, time.Unix(1700000000, 0))
	require.NoError(t, err)
	assert.Equal(t, "v1,loOJVX8X/oWAYpgskbCR1zMiGI1iVqwQwCL25wTWtHU= "+
		"v1,Xl4UKvzXQMm72weItITeMzVB5JSC1/od68t0c85/orA=", header)
}

func TestShortAndMalformedSecretsAreRefused(t *testing.T) {
	for _, secret := range []string{"", "whsec_", "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRY=", "whsec_not base64"} {
		_, err := NewSender([]string{secret}, nil, nil)
		assert.ErrorContains(t, err, "at least 24 random bytes", secret)
	}
}
