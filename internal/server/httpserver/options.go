package httpserver

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/server/oidc"
)

// Options configure a server.
type Options struct {
	// NoAuth, if set, is the identity of every caller. It is allowed only on a loopback address.
	NoAuth *conductor.Identity
	// AllowedHosts and AllowedOrigins are accepted besides those on loopback.
	AllowedHosts, AllowedOrigins []string
	// RateLimit is the requests a second that each agent may send; 0 is no limit.
	RateLimit float64
	// TLSCert and TLSKey name PEM files.
	TLSCert, TLSKey string
	// PublicURL is the origin under which callers know the server, if that is not its address.
	PublicURL string
	OIDC      oidc.Options
}

// Check refuses options that could never match a request or would silently lift a limit, and a certificate that
// cannot be loaded. It also checks the address to listen on, unless that is empty.
func (o Options) Check(address string) error {
	_, err := o.prepare(address)
	return err
}

// prepare makes the checks of Check, and returns the certificate that it loaded for them, if any.
func (o Options) prepare(address string) (*certificate, error) {
	if err := o.checkFlags(); err != nil {
		return nil, err
	}
	cert, err := o.loadCertificate()
	if err != nil {
		return nil, err
	}
	return cert, errors.Join(o.OIDC.Check(), o.checkAddress(address))
}

func (o Options) checkFlags() error {
	if !(o.RateLimit >= 0) { // this form also catches NaN
		return fmt.Errorf("--rate-limit %g is not a number of requests a second: use 0 for no limit", o.RateLimit)
	}
	for _, origin := range o.AllowedOrigins {
		if !isOrigin(origin) {
			return fmt.Errorf("--allowed-origins %q is not an origin: "+
				"give a scheme and a host, such as https://app.example", origin)
		}
	}
	for _, host := range o.AllowedHosts {
		if strings.ContainsAny(host, "/*") {
			return fmt.Errorf("--allowed-hosts %q is not a host: give a name, such as graph.example", host)
		}
	}
	if o.PublicURL != "" && (!isOrigin(o.PublicURL) || !strings.HasPrefix(o.PublicURL, "http")) {
		return fmt.Errorf("--public-url %q is not an origin: "+
			"give a scheme and a host with no path, such as https://graph.example", o.PublicURL)
	}
	if o.NoAuth != nil && o.OIDC.Issuer != "" {
		return errors.New("--no-auth cannot go with --oidc-issuer: it would let everyone in")
	}
	return nil
}

func (o Options) checkAddress(address string) error {
	if address == "" {
		return nil
	}
	resolved, err := net.ResolveTCPAddr("tcp", address)
	switch {
	case err != nil:
		return fmt.Errorf("%w (use HOST:PORT, such as 127.0.0.1:8765)", err)
	case resolved.IP.IsLoopback():
	case o.NoAuth != nil:
		return fmt.Errorf("--no-auth is refused off loopback, and %s is not a loopback address: "+
			"use 127.0.0.1, or tokens from 'agent add'", address)
	case o.OIDC.Issuer != "" && o.PublicURL == "":
		return errors.New("--oidc-issuer needs --public-url off loopback: tokens are issued for that URL")
	}
	return nil
}

// isOrigin reports whether text is a scheme and a host, with no wildcard and nothing after them but a slash.
func isOrigin(text string) bool {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Host == "" || strings.Contains(text, "*") {
		return false
	}
	return strings.EqualFold(parsed.Scheme+"://"+parsed.Host, strings.TrimSuffix(text, "/"))
}
