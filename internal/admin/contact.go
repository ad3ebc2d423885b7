package admin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	fileName   = "admin.json"
	fileFormat = 1
)

// A contact says where a node is. It is in the node's folder, or while that cannot be written, in a spare place.
type contact struct {
	Addr  string `json:"addr"`
	Token string `json:"token"`
}

// A contactFile is the content of admin.json.
type contactFile struct {
	contact
	Unknown jsonrecord.Unknown `json:",unknown"`
}

func loadContactFile(path string) (contactFile, error) {
	saved, err := trouble.Load[jsonrecord.Wrapped[contactFile]](path, fileFormat, "")
	return saved.Record, err
}

// Announce leaves word of the server in its folder, unless that is there already. If the
// folder refuses it, Announce uses the spare place, and fails only if that does too.
// It must not be called at the same time as itself or Close.
func (s *Server) Announce() error {
	defer s.announceToGuests()
	path := filepath.Join(s.dir, fileName)
	if !safefile.Changed(path, s.saved) {
		return nil
	}
	s.saved = nil
	previous, _ := loadContactFile(path) // A missing or damaged file has no fields to keep.
	next := contactFile{contact: s.contact, Unknown: previous.Unknown}
	err := safefile.Restore(path, safefile.Encode(fileFormat, jsonrecord.Wrap(next)))
	if err == nil {
		s.saved, _ = os.Stat(path) // without it, the file is only written again
		s.closeSpare()
		return nil
	}
	if s.spare == nil {
		s.spare, _ = offerSpare(spareName(s.dir), s.contact) // the caller hears of the first failure
	}
	if s.spare == nil {
		return trouble.Unwritable(path, err)
	}
	return nil
}

func (s *Server) closeSpare() {
	if s.spare != nil {
		_ = s.spare.Close()
		s.spare = nil
	}
}

// spareName names the spare place of a folder, however its path is spelled and whether or not it exists.
func spareName(dir string) string {
	dir, _ = filepath.Abs(dir)
	sum := sha256.Sum256([]byte(resolve(dir)))
	return fmt.Sprintf("dcc-admin-%x", sum[:16])
}

// resolve follows the links in as much of an absolute path as exists.
func resolve(path string) string {
	resolved, err := filepath.EvalSymlinks(path)
	if err == nil {
		return resolved
	}
	parent := filepath.Dir(path)
	if parent == path {
		return path
	}
	return filepath.Join(resolve(parent), filepath.Base(path))
}

// IsListening reports whether a node has started in dir and not stopped cleanly.
func IsListening(dir string) bool {
	_, spareErr := readSpare(context.Background(), spareName(dir), dir)
	_, err := os.Stat(filepath.Join(dir, fileName))
	return spareErr == nil || err == nil
}

// findContacts returns where the node in dir may be. A folder that could not be written may hold the contact of an earlier run.
func findContacts(ctx context.Context, dir string) ([]contact, error) {
	// A node writes the file before it closes the spare place, so in this order one of the two is found.
	spare, spareErr := readSpare(ctx, spareName(dir), dir)
	var found []contact
	saved, err := loadContactFile(filepath.Join(dir, fileName))
	if err == nil {
		found = append(found, saved.contact)
	}
	if spareErr == nil && spare != saved.contact {
		found = append(found, spare)
	}
	switch {
	case len(found) > 0:
		return found, nil
	case errors.Is(err, os.ErrPermission), errors.Is(spareErr, os.ErrPermission):
		return guestContacts(dir)
	case trouble.Is(err): // a running node would have written it again
		return nil, nil
	}
	return nil, err
}
