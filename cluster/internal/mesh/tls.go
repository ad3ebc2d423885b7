package mesh

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// ErrStranger says that the key at an address is not the one that was wanted.
var ErrStranger = errors.New("the other side is not of this cluster")

// joinName is the server name with which a stranger asks for the cluster's identity.
const joinName = "join.dcc.invalid"

// certificate wraps a key. Peers compare only the key, so a wrong clock cannot split a cluster.
func certificate(key ed25519.PrivateKey) tls.Certificate {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Unix(1<<33, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		panic(err) // the template is fixed and the key type supported
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
}

func keyOf(state tls.ConnectionState) ed25519.PublicKey {
	if len(state.PeerCertificates) == 0 {
		return nil
	}
	key, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	return key
}

func verify(state tls.ConnectionState, trusted func(ed25519.PublicKey) bool) error {
	if state.NegotiatedProtocol == "" {
		return errors.New("the other side does not speak dcc's peer protocol")
	}
	if key := keyOf(state); key == nil || !trusted(key) {
		return ErrStranger
	}
	return nil
}

func (m *Mesh) clientConfig(serverName string, trusted func(ed25519.PublicKey) bool) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: m.protocols, ServerName: serverName, Certificates: []tls.Certificate{m.cert},
		InsecureSkipVerify:          true, //nolint:gosec // VerifyConnection pins the key instead
		VerifyConnection:            func(state tls.ConnectionState) error { return verify(state, trusted) },
		DynamicRecordSizingDisabled: true,
	}
}

func (m *Mesh) serverConfig() *tls.Config {
	v := m.view.Load()
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: m.protocols, ClientAuth: tls.RequireAnyClientCert,
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			switch {
			case v.members == nil:
				return nil, errors.New("not in a cluster yet")
			case hello.ServerName == joinName || hello.ServerName == siteName:
				return &v.identity, nil
			}
			return &m.cert, nil
		},
		VerifyConnection: func(state tls.ConnectionState) error {
			return verify(state, func(key ed25519.PublicKey) bool {
				return state.ServerName == joinName || state.ServerName == siteName || v.members[roster.IDOf(key)].Key.Equal(key)
			})
		},
	}
}
