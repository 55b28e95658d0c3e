package link

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	authorityName = "ca"
	validYears    = 10
)

func paths(dir, name string) (certificate, key string) {
	base := filepath.Join(dir, strings.ReplaceAll(name, ":", "_")) // Windows allows no colon
	return base + ".crt", base + ".key"
}

// LoadCertificates returns a host's side of mutual TLS, from a folder that MakeCertificates wrote.
func LoadCertificates(dir string, host netip.Addr) (*tls.Config, error) {
	authorityPath, _ := paths(dir, authorityName)
	authority, err := os.ReadFile(authorityPath)
	if err != nil {
		return nil, fmt.Errorf("%w: make it with `kehai replicas certificates`", err)
	}
	trusted := x509.NewCertPool()
	if !trusted.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("%s holds no certificate in PEM form: copy it again", authorityPath)
	}
	path, keyPath := paths(dir, host.String())
	own, err := tls.LoadX509KeyPair(path, keyPath)
	if err == nil {
		_, err = own.Leaf.Verify(x509.VerifyOptions{Roots: trusted, DNSName: host.String()})
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use %s: %w: make it with `kehai replicas certificates %v`", path, err, host)
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{own},
		RootCAs: trusted, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert,
	}, nil
}

// MakeCertificates writes a certificate and a key for each host, and first an authority
// if the folder has none. It overwrites nothing, and returns the files that it wrote.
func MakeCertificates(dir string, hosts []netip.Addr) (written []string, err error) {
	for _, host := range hosts {
		if path, _ := paths(dir, host.String()); exists(path) {
			return nil, fmt.Errorf("%s exists: leave that host out, or remove its two files first", path)
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path, keyPath := paths(dir, authorityName)
	if !exists(path) {
		template := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign}
		if written, err = issue(dir, authorityName, template, nil); err != nil {
			return nil, err
		}
	}
	authority, err := tls.LoadX509KeyPair(path, keyPath)
	if err != nil {
		return written, fmt.Errorf("cannot sign with %s: %w: run this where the first certificates were made", keyPath, err)
	}
	for _, host := range hosts {
		files, err := issue(dir, host.String(), &x509.Certificate{
			IPAddresses: []net.IP{host.AsSlice()}, KeyUsage: x509.KeyUsageDigitalSignature,
			ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		}, &authority)
		if err != nil {
			return written, err
		}
		written = append(written, files...)
	}
	return written, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// issue writes a new key and its certificate, which signs itself if there is no authority.
func issue(dir, name string, template *x509.Certificate, authority *tls.Certificate) ([]string, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template.Subject = pkix.Name{Organization: []string{"Kehai replicas"}, CommonName: name}
	template.NotBefore, template.NotAfter = time.Now().AddDate(0, 0, -1), time.Now().AddDate(validYears, 0, 0)
	if authority == nil {
		authority = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, authority.Leaf, key.Public(), authority.PrivateKey)
	secret, secretErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certificateErr, secretErr); err != nil {
		return nil, err
	}
	path, keyPath := paths(dir, name)
	if err := writeNew(keyPath, &pem.Block{Type: "PRIVATE KEY", Bytes: secret}); err != nil {
		return nil, err
	}
	return []string{path, keyPath}, writeNew(path, &pem.Block{Type: "CERTIFICATE", Bytes: certificate})
}

func writeNew(path string, block *pem.Block) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(file, block), file.Close())
}
