package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// TLS says which services are encrypted, and with what.
type TLS struct {
	HTTP        bool   `toml:"http"`
	Orders      bool   `toml:"orders"`
	Certificate string `toml:"certificate"` // PEM, with its chain
	Key         string `toml:"key"`
	CA          string `toml:"ca"` // whom clients trust; empty is the system's authorities
}

// Covers reports whether a service speaks TLS.
func (t *TLS) Covers(s Service) bool { return s == HTTP && t.HTTP || s == Orders && t.Orders }

// ForServer reads the certificate and its key. It returns nil if no service needs them.
func (t *TLS) ForServer() (*tls.Config, error) {
	if !t.HTTP && !t.Orders {
		return nil, nil
	}
	if t.Certificate == "" || t.Key == "" {
		return nil, bad("tls", "is turned on without a certificate: give both tls.certificate and tls.key")
	}
	pair, err := tls.LoadX509KeyPair(t.Certificate, t.Key)
	if err != nil {
		return nil, bad("tls.certificate", "cannot use %s with the key %s: %v: give a certificate and its key as PEM files", t.Certificate, t.Key, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

// ForClient returns how a client speaks to a service, or nil if that is in the clear.
func (t *TLS) ForClient(s Service) (*tls.Config, error) {
	if !t.Covers(s) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.CA == "" {
		return config, nil
	}
	certificates, err := os.ReadFile(t.CA)
	if err != nil {
		return nil, fmt.Errorf("cannot read the CA file: %w", err)
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(certificates) {
		return nil, fmt.Errorf("%s holds no certificate: give the authority's, or the exchange's own, as a PEM file", t.CA)
	}
	return config, nil
}
