package httpserver

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// certificate is a TLS key pair that is loaded again when its files change, so that a renewal needs no restart.
type certificate struct {
	certFile, keyFile string

	mu       sync.Mutex
	pair     *tls.Certificate
	modTimes [2]time.Time
}

// loadCertificate loads the files of --tls-cert and --tls-key. It returns nil for plain HTTP.
func (o Options) loadCertificate() (*certificate, error) {
	if o.TLSCert == "" && o.TLSKey == "" {
		return nil, nil
	}
	if o.TLSCert == "" || o.TLSKey == "" {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	c := &certificate{certFile: o.TLSCert, keyFile: o.TLSKey}
	return c, c.refresh()
}

// refresh loads the key pair unless its files are unchanged. If that fails, the previous pair stays in use.
func (c *certificate) refresh() error {
	var modTimes [2]time.Time
	for i, name := range []string{c.certFile, c.keyFile} {
		if info, err := os.Stat(name); err == nil {
			modTimes[i] = info.ModTime()
		}
	}
	if c.pair != nil && modTimes == c.modTimes {
		return nil
	}
	c.modTimes = modTimes
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("load --tls-cert and --tls-key: %w", err)
	}
	c.pair = &pair
	return nil
}

func (c *certificate) config(log *slog.Logger) *tls.Config {
	current := func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if err := c.refresh(); err != nil {
			log.Warn("cannot reload the TLS certificate; keeping the last certificate", "error", err)
		}
		return c.pair, nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: current}
}
