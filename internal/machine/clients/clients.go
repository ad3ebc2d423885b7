// Package clients has what programs need in order to use a node: its address, and the roots to trust.
// A node leaves them in its data folder, in files that hold no secret.
package clients

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/text/textfile"
)

const (
	addressFile = "proxy.json"
	fileFormat  = 1
)

// SystemBundles are where Unix systems keep their roots.
var SystemBundles = []string{
	"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem",
}

// A Proxy is a node as its clients see it.
type Proxy struct {
	Addr string
	// CA is the path of the node's certificate. Bundle has the system's roots too, for settings that replace those.
	CA, Bundle string
}

// URL returns the proxy's URL.
func (p Proxy) URL() string { return "http://" + p.Addr }

// IsAt reports whether the URL of some proxy leads to this one.
func (p Proxy) IsAt(url string) bool {
	addr := strings.TrimSuffix(strings.TrimPrefix(url, "http://"), "/")
	_, port, _ := net.SplitHostPort(p.Addr)
	return addr == p.Addr || addr == "localhost:"+port
}

// PAC returns the URL of its auto-config script.
func (p Proxy) PAC() string { return p.URL() + "/proxy.pac" }

func in(dir string) Proxy {
	return Proxy{CA: filepath.Join(dir, "ca.pem"), Bundle: filepath.Join(dir, "bundle.pem")}
}

// Publish writes the files. moreRoots are the paths of further roots for the bundle.
func Publish(dir, addr string, authority []byte, moreRoots []string) error {
	roots := systemRoots()
	for _, path := range moreRoots {
		text, _ := textfile.Read(path) // the node has checked them
		roots = append(append(roots, '\n'), text...)
	}
	// The CA comes last even once the system's store has it, so that copies of the bundle stay up to date.
	own := CertificatesIn(authority)
	p, bundle := in(dir), slices.Concat(bytes.ReplaceAll(CertificatesIn(roots), own, nil), own)
	return errors.Join(
		safefile.Share(p.CA, authority), safefile.Share(p.Bundle, bundle),
		safefile.Share(filepath.Join(dir, addressFile), safefile.Encode(fileFormat, addr)))
}

// CertificatesIn leaves out repeats, and all else that a PEM file may have, such as keys.
func CertificatesIn(text []byte) []byte {
	var bundle bytes.Buffer
	seen := map[string]bool{}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" && !seen[string(block.Bytes)] {
			seen[string(block.Bytes)] = true
			_ = pem.Encode(&bundle, block) // to memory
		}
	}
	return bundle.Bytes()
}

// CheckRoots reports why programs must not be given the CA and the bundle. With an empty bundle they could verify no site at all.
func (p Proxy) CheckRoots() error {
	for _, path := range []string{p.CA, p.Bundle} {
		content, err := readPlainFile(path)
		if err == nil && len(CertificatesIn(content)) == 0 {
			err = fmt.Errorf("%s has no certificate", path)
		}
		if err != nil {
			return fmt.Errorf("%w: restart the node, which writes it", err)
		}
	}
	return nil
}

// readPlainFile does not wait for a pipe or read a device, since the folder may be a less trusted user's.
func readPlainFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a plain file", path)
	}
	return os.ReadFile(path)
}

// Published reports whether a node has left its files in dir.
func Published(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, addressFile))
	return err == nil
}

// plainAddress is safe in a script. The folder may be a less trusted user's.
var plainAddress = regexp.MustCompile(`^[\w.:%\[\]-]+:\d+$`)

// Load reads what the node in dir last published.
func Load(dir string) (Proxy, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Proxy{}, err
	}
	p := in(dir)
	path := filepath.Join(dir, addressFile)
	p.Addr, err = safefile.Load[string](path, fileFormat)
	if err == nil && !plainAddress.MatchString(p.Addr) {
		err = fmt.Errorf("%s has no address: restart the node, which writes it", path)
	}
	return p, err
}
