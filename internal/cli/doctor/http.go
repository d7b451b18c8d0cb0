package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"net/url"
	"strings"
	"syscall"
	"time"

	"graphconductor/internal/base/finding"
	"graphconductor/internal/server/httpserver"
)

const (
	renewWithin  = 14 * 24 * time.Hour
	probeTimeout = 10 * time.Second
)

func checkHTTP(ctx context.Context, found *finding.List, address string, options httpserver.Options) {
	switch {
	case address != "":
		checkAddress(ctx, found, address, options)
	case options.NoAuth != nil:
		found.Fail("http", "Add --http ADDRESS, or leave it out: stdio needs no token.", "--no-auth goes with --http")
	case options.TLSCert != "" || options.PublicURL != "" || options.OIDC.Issuer != "":
		found.Warn("http", "Add --http ADDRESS.", "the TLS, OIDC and --public-url flags do nothing on stdio")
	}
	if options.TLSCert != "" {
		checkCertificate(found, options)
	}
	if options.OIDC.Issuer != "" && options.OIDC.Check() == nil {
		checkIssuer(ctx, found, options)
	}
}

func checkAddress(ctx context.Context, found *finding.List, address string, options httpserver.Options) {
	const check = "http"
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		found.Fail(check, "Give --http HOST:PORT, such as 127.0.0.1:8765.", "%v", err)
		return
	}
	if err := options.Check(address); err != nil {
		found.Fail(check, "Correct the flag; 'graph-conductor serve --help' describes it.", "%v", err)
		return
	}
	checkExposure(found, resolved, options)
	checkPort(ctx, found, resolved)
}

// checkExposure warns of plain HTTP on an address other than loopback, unless an https --public-url shows that a
// TLS proxy is in front.
func checkExposure(found *finding.List, address *net.TCPAddr, options httpserver.Options) {
	if !address.IP.IsLoopback() && options.TLSCert == "" && !strings.HasPrefix(options.PublicURL, "https://") {
		found.Warn("http", "Add --tls-cert and --tls-key, or put a TLS proxy in front and name it with --public-url.",
			"%s is plain HTTP off loopback, so tokens cross the network in the clear", address)
	}
}

// checkPort checks that the address can be bound. It closes the listener at once, without accepting a connection.
func checkPort(ctx context.Context, found *finding.List, address *net.TCPAddr) {
	const check = "port"
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address.String())
	switch {
	case err == nil:
		_ = listener.Close() // only the bind matters
		found.OK(check, "%s is free", address)
	case isInUse(err):
		// Only a warning, because the doctor is often called beside the running server.
		found.Warn(check, "That is expected if this server is running. Otherwise choose another port.",
			"%s is in use", address)
	case errors.Is(err, fs.ErrPermission):
		found.Fail(check, "Choose a port above 1023.", "%v", err)
	default:
		found.Fail(check, "Give --http an address of this machine.", "%v", err)
	}
}

func isInUse(err error) bool {
	const windowsInUse = 10048
	number, _ := errors.AsType[syscall.Errno](err)
	return number == syscall.EADDRINUSE || number == windowsInUse
}

func checkCertificate(found *finding.List, options httpserver.Options) {
	const check, renew = "certificate", "Renew it. A running server reads the new files."
	pair, err := tls.LoadX509KeyPair(options.TLSCert, options.TLSKey)
	if err != nil {
		found.Fail(check,
			"Give --tls-cert and --tls-key a certificate and its key, as PEM files that this user can read.", "%v", err)
		return
	}
	leaf := pair.Leaf
	// A short-lived certificate is always close to expiry, so it gets a warning only in the last third of its life.
	warnWithin := min(renewWithin, leaf.NotAfter.Sub(leaf.NotBefore)/3)
	switch left := time.Until(leaf.NotAfter); {
	case left < 0:
		found.Fail(check, renew, "it expired on %s", formatTime(leaf.NotAfter))
	case time.Until(leaf.NotBefore) > 0:
		found.Fail(check, "Check this machine's clock.", "it is not valid before %s", formatTime(leaf.NotBefore))
	case left < warnWithin:
		found.Warn(check, renew, "it expires on %s", formatTime(leaf.NotAfter))
	default:
		found.OK(check, "valid until %s", formatTime(leaf.NotAfter))
	}
	public, err := url.Parse(options.PublicURL)
	if err == nil && public.Hostname() != "" && leaf.VerifyHostname(public.Hostname()) != nil {
		found.Warn(check, "Get one for that name, unless a proxy in front has its own.",
			"it is not for %s, the host of --public-url", public.Hostname())
	}
}

func formatTime(at time.Time) string { return at.UTC().Format("2006-01-02 15:04 UTC") }

func checkIssuer(ctx context.Context, found *finding.List, options httpserver.Options) {
	const check = "oidc"
	const fix = "Give the issuer exactly as its tokens' iss claim has it, and check that this machine can reach it."
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if err := options.OIDC.Probe(ctx); err != nil {
		found.Fail(check, fix, "%v", err)
	} else {
		found.OK(check, "%s answers", options.OIDC.Issuer)
	}
}
