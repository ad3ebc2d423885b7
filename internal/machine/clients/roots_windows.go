package clients

import (
	"bytes"
	"encoding/pem"
	"unsafe"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"

	"github.com/dcc-cache/dcc/internal/machine/publicroots"
)

// systemRoots returns as PEM the system's roots, and the public ones that it has yet to fetch.
func systemRoots() []byte {
	store := publicroots.Store{Trusted: readStore("ROOT"), Distrusted: readStore("Disallowed"), IsComplete: isRootUpdateOff()}
	var roots []byte
	for _, root := range store.Roots() {
		roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root})...)
	}
	return roots
}

// readStore returns the certificates in one of the system's stores, in DER.
func readStore(name string) (certificates [][]byte) {
	store, err := windows.CertOpenSystemStore(0, windows.StringToUTF16Ptr(name))
	if err != nil {
		return nil
	}
	defer func() { _ = windows.CertCloseStore(store, 0) }()
	var cert *windows.CertContext
	for {
		cert, err = windows.CertEnumCertificatesInStore(store, cert) // which frees the one before
		if err != nil {
			return certificates
		}
		certificates = append(certificates, bytes.Clone(unsafe.Slice(cert.EncodedCert, cert.Length)))
	}
}

// isRootUpdateOff reads the policy "Turn off Automatic Root Certificates Update".
func isRootUpdateOff() bool {
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, `SOFTWARE\Policies\Microsoft\SystemCertificates\AuthRoot`, registry.QUERY_VALUE)
	if err != nil {
		return false
	}
	defer func() { _ = key.Close() }()
	value, _, err := key.GetIntegerValue("DisableRootAutoUpdate")
	return err == nil && value != 0
}
