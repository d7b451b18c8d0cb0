package webhook

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// fakeNetwork is a Sender that resolves every name to the addresses in answer. It records each address that it is
// asked to dial, and connects to the test's own server instead.
type fakeNetwork struct {
	*Sender
	answer, dialled []string
}

func newFakeNetwork(t *testing.T, allowed ...string) *fakeNetwork {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/redirect" {
			http.Redirect(w, r, "http://elsewhere.example/", http.StatusTemporaryRedirect)
		}
	}))
	t.Cleanup(server.Close)
	sender, err := NewSender([]string{"whsec_" + strings.Repeat("A", 32)}, allowed, nil)
	require.NoError(t, err)
	n := &fakeNetwork{Sender: sender}
	n.guard.resolve = func(_ context.Context, _, host string) (found []netip.Addr, err error) {
		for _, address := range n.answer {
			found = append(found, netip.MustParseAddr(address))
		}
		if len(found) == 0 {
			err = &net.DNSError{Name: host, Server: "the server's own resolver", IsNotFound: true}
		}
		return found, err
	}
	n.guard.dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		n.dialled = append(n.dialled, address)
		return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
	}
	return n
}

func (n *fakeNetwork) deliver(t *testing.T, url string, resolvesTo ...string) outcome {
	n.answer, n.dialled = resolvesTo, nil
	return n.post(t.Context(), &Delivery{ID: "msg_1", URL: url, Payload: "{}"})
}

var (
	delivered = outcome{code: http.StatusOK}
	forbidden = outcome{problem: errForbidden.Error()}
)

func TestAddressesThatAreNotPublicAreNeverDialled(t *testing.T) {
	n := newFakeNetwork(t)
	addresses := strings.Fields(`
		127.0.0.1 127.9.9.9 ::1 10.0.0.1 172.16.0.1 172.31.255.255 192.168.0.1 fd00::1 169.254.1.1 fe80::1 fe80::1%eth0
		0.0.0.0 0.1.2.3 :: 100.64.0.1 224.0.0.1 ff02::1 255.255.255.255
		::ffff:127.0.0.1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1::1`)
	for _, address := range addresses {
		assert.Equal(t, forbidden, n.deliver(t, "http://hooks.example/x", address), address)
		assert.Empty(t, n.dialled)
		literal := "http://" + net.JoinHostPort(strings.Replace(address, "%", "%25", 1), "80")
		assert.ErrorContains(t, n.CheckURL("webhook_url", literal), "not public", address)
	}
}

func TestTheAddressThatIsDialledIsTheOneChecked(t *testing.T) {
	n := newFakeNetwork(t)
	require.NoError(t, n.CheckURL("webhook_url", "http://hooks.example:81/x"))
	for public, dialled := range map[string]string{
		"192.0.2.1":         "192.0.2.1:81",
		"2001:db8::1":       "[2001:db8::1]:81",
		"64:ff9b::c000:201": "[64:ff9b::c000:201]:81",
	} {
		assert.Equal(t, delivered, n.deliver(t, "http://hooks.example:81/x", "10.0.0.1", public))
		assert.Equal(t, []string{dialled}, n.dialled)
	}
	assert.Equal(t, forbidden, n.deliver(t, "http://hooks.example:81/x", "10.0.0.1"), "the name has changed its answer")
	unresolved := outcome{problem: "the host's name did not resolve", retry: true}
	assert.Equal(t, unresolved, n.deliver(t, "http://hooks.example/x"))

	redirected := n.deliver(t, "http://hooks.example/redirect", "192.0.2.1")
	assert.Equal(t, []any{http.StatusTemporaryRedirect, false, 1},
		[]any{redirected.code, redirected.retry, len(n.dialled)})
}

func TestTheAllowListOpensOnlyWhatItNames(t *testing.T) {
	n := newFakeNetwork(t, "10.1.0.0/16", "192.168.0.7", "Inside.Example")
	for address, want := range map[string]outcome{
		"10.1.2.3": delivered, "::ffff:10.1.2.3": delivered, "192.168.0.7": delivered,
		"10.2.0.1": forbidden, "192.168.0.8": forbidden,
	} {
		assert.Equal(t, want, n.deliver(t, "http://hooks.example/", address), address)
	}
	for host, want := range map[string]outcome{
		"inside.example": delivered, "INSIDE.example.": delivered,
		"x.inside.example": forbidden, "inside.example@other.example": forbidden,
	} {
		assert.Equal(t, want, n.deliver(t, "http://"+host+"/", "172.16.0.1"), host)
	}
}

func TestOnlyWebURLsAreAccepted(t *testing.T) {
	n := newFakeNetwork(t)
	for _, url := range []string{
		"hidden", "file:///hidden", "http:///hidden", "http://a b/hidden",
		"https://a.example/" + strings.Repeat("hidden", 400),
	} {
		err := n.CheckURL("webhook_url", url)
		require.ErrorContains(t, err, "http or https")
		assert.NotContains(t, err.Error(), "hidden")
	}
}
