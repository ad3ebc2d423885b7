package ca

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	fileName   = "ca.json"
	fileFormat = 1
	// PublishedFile is where a node leaves the certificate for its clients.
	PublishedFile = "ca.pem"

	startOver = "stop the node, delete " + fileName + " and " + PublishedFile + ", start it, and run `dcc setup`"
	remedy    = "restore it, or " + startOver
)

type stored struct {
	Certificate []byte `json:"certificate"`
	Key         []byte `json:"key"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// A file is the content of ca.json.
type file = jsonrecord.Wrapped[stored]

func createFile() (file, error) {
	s, err := create()
	return jsonrecord.Wrap(s), err
}

// Open loads the authority in dir, or makes one there if it has never had one.
// A new one in the place of one that is lost would be refused by every client.
func Open(dir string) (*Authority, error) {
	path := filepath.Join(dir, fileName)
	if !Exists(dir) {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, trouble.Unwritable(dir, err)
		}
		_, err := safefile.LoadOrCreate(path, fileFormat, createFile)
		if err != nil {
			return nil, trouble.Unwritable(path, err)
		}
	}
	return load(path)
}

// Exists reports whether dir has an authority, or has had one that clients may trust.
func Exists(dir string) bool {
	if _, err := os.Lstat(filepath.Join(dir, fileName)); err == nil {
		return true
	}
	published, err := os.Stat(filepath.Join(dir, PublishedFile))
	return err == nil && published.Size() > 0
}

func load(path string) (*Authority, error) {
	saved, err := trouble.Load[file](path, fileFormat, remedy)
	if err != nil {
		return nil, err
	}
	a := &Authority{path: path, stored: saved.Record, leaves: map[leafName]*tls.Certificate{}}
	if err := a.parse(); err != nil {
		return nil, trouble.Damaged(path, err, remedy)
	}
	a.leafKey, err = newKey()
	return a, err
}

func (a *Authority) parse() (err error) {
	a.root, err = x509.ParseCertificate(a.stored.Certificate)
	if err != nil {
		return err
	}
	a.key, err = x509.ParseECPrivateKey(a.stored.Key)
	if err != nil {
		return err
	}
	if !a.key.PublicKey.Equal(a.root.PublicKey) {
		return errors.New("its key is not that of its certificate")
	}
	return a.root.CheckSignatureFrom(a.root)
}

// CheckDates reports whether clients on this machine would take the authority as valid now.
func (a *Authority) CheckDates() error {
	now := time.Now()
	if now.Before(a.root.NotBefore) || now.After(a.root.NotAfter) {
		return trouble.New(a.path, "is not valid today", "check this machine's clock, and if that is right, "+startOver)
	}
	return nil
}

// Save writes the authority's file again if it is missing. It leaves a damaged one as it is, and reports it.
func (a *Authority) Save() error {
	const rewrite = "delete it while the node runs, and the node writes it again"
	saved, err := trouble.Load[file](a.path, fileFormat, rewrite)
	if errors.Is(err, os.ErrNotExist) {
		if err := safefile.Save(a.path, fileFormat, jsonrecord.Wrap(a.stored)); err != nil {
			return trouble.Unwritable(a.path, err)
		}
		return nil
	}
	if err != nil {
		return err
	}
	if !slices.Equal(saved.Record.Certificate, a.stored.Certificate) || !slices.Equal(saved.Record.Key, a.stored.Key) {
		return trouble.Damaged(a.path, errors.New("it is not the CA in use"), rewrite)
	}
	return nil
}
