package admin

import (
	"context"
	"crypto/subtle"
	"fmt"
	"net/http"
	"os"
	"path/filepath"

	"github.com/dcc-cache/dcc/internal/safefile"
)

// A guest is a user of this machine who can enter the node's folder, but cannot read its credential. Every user is one
// beside the packaged service. Guests have a token of their own, which keeps out web pages and those who cannot enter the folder.
const guestFileName = "guest.json"

// HandleGuests says how s carries out the operation for a guest. It must change nothing, and must give away no secret and
// nothing of what other users have asked for. An operation without such a handler is refused to guests.
func (o Operation[In, Out]) HandleGuests(s *Server, do func(context.Context, In) (Out, error)) {
	s.guestMux.Handle("POST /"+o.name, handlerOf(do))
}

func hasToken(r *http.Request, token string) bool {
	return token != "" && subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) == 1
}

func (s *Server) serveGuest(w http.ResponseWriter, r *http.Request) {
	handler, pattern := s.guestMux.Handler(r)
	if pattern == "" {
		http.Error(w, "this needs the credential in the node's data folder", http.StatusForbidden)
		return
	}
	handler.ServeHTTP(w, r)
}

// announceToGuests ignores a failure, since Announce reports a folder that cannot be written. Guests are then told to use sudo.
func (s *Server) announceToGuests() {
	_ = safefile.Share(filepath.Join(s.dir, guestFileName), safefile.Encode(fileFormat, contact{s.contact.Addr, s.guestToken}))
}

func (s *Server) withdrawFromGuests() {
	_ = os.Remove(filepath.Join(s.dir, guestFileName))
}

// guestContacts is findContacts for a user who cannot read the credential. A node of an earlier release has no guests.
func guestContacts(dir string) ([]contact, error) {
	c, err := safefile.Load[contact](filepath.Join(dir, guestFileName), fileFormat)
	if err != nil {
		return nil, needsSudo(dir)
	}
	return []contact{c}, nil
}

func needsSudo(dir string) error {
	return fmt.Errorf("the node in %s is another user's: run this with sudo", dir)
}
