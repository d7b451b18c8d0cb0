package doctor

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/base/finding"
	"graphconductor/internal/server/httpserver"
)

// This check is tested here so that no test binds an address off loopback. internal/test/e2e has the others.
func TestPlainHTTPOffLoopbackIsAWarning(t *testing.T) {
	warnings := func(ip net.IP, options httpserver.Options) int {
		var found finding.List
		checkExposure(&found, &net.TCPAddr{IP: ip, Port: 8765}, options)
		return found.Count(finding.Warn)
	}
	assert.Equal(t, 1, warnings(nil, httpserver.Options{}))
	assert.Equal(t, 1, warnings(net.IPv4zero, httpserver.Options{PublicURL: "http://graph.example"}))
	assert.Zero(t, warnings(net.IPv4zero, httpserver.Options{PublicURL: "https://graph.example"}))
	assert.Zero(t, warnings(net.IPv4zero, httpserver.Options{TLSCert: "cert.pem"}))
	assert.Zero(t, warnings(net.IPv6loopback, httpserver.Options{}))
}
