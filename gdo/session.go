package gdo

import (
	"context"

	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// A Session is what one client has read and written, at whichever nodes, that is
// not stable yet. It travels with the client as a token. It is for one goroutine at a time.
type Session struct {
	d       *Directory
	session *versions.Session
}

// Resume returns the session of a token, or a new one for none. From then on,
// this node serves nothing older than what the session has seen.
func (d *Directory) Resume(token []byte) (*Session, error) {
	session, err := d.versions.Resume(token)
	if err != nil {
		return nil, err
	}
	return &Session{d: d, session: session}, nil
}

// Use adds a URL that the client is reading or writing. It reports whether the
// token has lost count of that URL, so that only the origin can vouch for a copy.
func (s *Session) Use(url string) (unsure bool) { return s.session.Use(s.d.key(url)) }

// Precede goes before a write. It tells the holders of older copies than the session
// has seen, and waits for the live ones, for at most the timeout.
func (s *Session) Precede(ctx context.Context) { s.session.Precede(ctx) }

// Token returns the session as it is now. What has become stable is left out.
func (s *Session) Token() []byte { return s.session.Token() }
