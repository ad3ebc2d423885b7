//go:build !windows

package clients

import "os"

// systemRoots returns the system's roots as PEM.
func systemRoots() []byte {
	for _, path := range append([]string{os.Getenv("SSL_CERT_FILE")}, SystemBundles...) {
		if roots, err := os.ReadFile(path); err == nil {
			return roots
		}
	}
	return nil
}
