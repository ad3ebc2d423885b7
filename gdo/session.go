package gdo

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/wire"
)

const (
	sessionFormat = 1
	// A token names this many thresholds exactly, and the keys of older ones in a filter of this size.
	maxSessionThresholds = 24
	sessionFilterSize    = 512
)

// A Session is what one client has read and written, at whichever nodes, that is
// not stable yet. It travels with the client as a token. It is for one goroutine at a time.
type Session struct {
	d *Directory
	// run is that of the node that made the token, which still has its thresholds.
	run        uint64
	thresholds []threshold.Threshold
	unsure     keyset.Set
	keys       []uint64 // oldest first
}

func (s *Session) visit(c *wire.Codec) {
	format := uint8(sessionFormat)
	wire.Uint(c, &format)
	c.Require(format == sessionFormat)
	wire.Fixed(c, &s.run)
	threshold.VisitAll(c, &s.thresholds)
	s.unsure.Visit(c)
}

// Resume returns the session of a token, or a new one for none. From then on,
// this node serves nothing older than what the session has seen.
func (d *Directory) Resume(token []byte) (*Session, error) {
	s := &Session{d: d, run: d.run, unsure: keyset.New(sessionFilterSize)}
	if len(token) > 0 {
		c := wire.Decoder(token)
		if s.visit(&c); c.End() != nil {
			return nil, errors.New("gdo: the session's token is malformed")
		}
	}
	for _, t := range s.thresholds {
		s.touch(t.Key)
	}
	if s.run != d.run {
		d.adoptThresholds(s.thresholds, threshold.Read)
		d.order.learn(Causal) // the client may know of versions that this node does not
	}
	return s, nil
}

func (s *Session) touch(key uint64) {
	s.keys = append(slices.DeleteFunc(s.keys, func(other uint64) bool { return other == key }), key)
}

// Use adds a URL that the client is reading or writing. It reports whether the
// token has lost count of that URL, so that only the origin can vouch for a copy.
func (s *Session) Use(url string) (unsure bool) {
	key := s.d.key(url)
	s.touch(key)
	return s.unsure.Has(key)
}

// Precede goes before a write. It tells the holders of older copies than the session
// has seen, and waits for the live ones, for at most the timeout.
func (s *Session) Precede(ctx context.Context) {
	d := s.d
	d.adoptThresholds(s.thresholds, threshold.Write) // so that those which are away find them later
	ctx, cancel := context.WithTimeout(ctx, d.config.Timeout)
	defer cancel()
	var pushes sync.WaitGroup
	for _, key := range s.keys {
		thresholds, _ := d.thresholds.Of(key)
		if len(thresholds) == 0 {
			continue
		}
		pushes.Go(func() {
			tx, err := d.edit(ctx, []uint64{key}, func(l *listing) {
				for _, t := range thresholds {
					l.apply(t, true)
				}
			})
			if err == nil && tx.Confirm(ctx) == nil {
				for _, receipt := range tx.receipts {
					receipt.Wait(ctx)
				}
			}
		})
	}
	pushes.Wait()
}

// Token returns the session as it is now. What has become stable is left out.
func (s *Session) Token() []byte {
	next := Session{run: s.d.run, unsure: s.unsure}
	for _, key := range slices.Backward(s.keys) {
		thresholds, unsure := s.d.thresholds.Of(key)
		if unsure || len(next.thresholds)+len(thresholds) > maxSessionThresholds {
			next.unsure.Add(key)
		} else {
			next.thresholds = slices.Concat(thresholds, next.thresholds)
		}
	}
	return wire.Frame(nil, next.visit)[wire.FrameHeader:]
}
