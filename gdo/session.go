package gdo

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/keyset"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	sessionFormat = 1
	// A token names this many thresholds exactly, and the keys of older ones in a filter of this size.
	maxSessionThresholds = 24
	sessionFilterSize    = 512
	maxDebts             = 8
)

// A Session is what one client has read and written, at whichever nodes, that is
// not stable yet. It travels with the client as a token. It is for one goroutine at a time.
type Session struct {
	d    *Directory
	seen []sight // oldest first
	// unsure has the keys that the token has had no room for. It is cleared once each of the
	// debts is stable, which the nodes find as the client returns to them.
	unsure keyset.Set
	debts  []debt
}

// A sight is the thresholds of one key, as one node has them.
type sight struct {
	key        uint64
	node       dsm.NodeID
	thresholds []threshold.Threshold
}

// A debt is all of a node's thresholds up to a serial.
type debt struct {
	node        dsm.NodeID
	run, serial uint64
}

func (s *Session) visit(c *wire.Codec) {
	format := uint8(sessionFormat)
	wire.Uint(c, &format)
	c.Require(format == sessionFormat)
	wire.List(c, &s.seen, maxSessionThresholds, func(seen *sight, c *wire.Codec) {
		wire.Fixed(c, &seen.node)
		threshold.VisitAll(c, &seen.thresholds)
		if c.Require(len(seen.thresholds) > 0); c.Err() == nil {
			seen.key = seen.thresholds[0].Key
		}
	})
	s.unsure.Visit(c)
	wire.List(c, &s.debts, maxDebts, func(d *debt, c *wire.Codec) {
		wire.Fixed(c, &d.node)
		wire.Fixed(c, &d.run)
		wire.Uint(c, &d.serial)
	})
}

// Resume returns the session of a token, or a new one for none. From then on,
// this node serves nothing older than what the session has seen.
func (d *Directory) Resume(token []byte) (*Session, error) {
	s := &Session{d: d, unsure: keyset.New(sessionFilterSize)}
	if len(token) > 0 {
		c := wire.Decoder(token)
		if s.visit(&c); c.End() != nil {
			return nil, errors.New("gdo: the session's token is malformed")
		}
	}
	for _, seen := range s.seen {
		if seen.node != d.config.Self {
			d.adoptThresholds(seen.thresholds, threshold.Read)
			d.order.learn(Causal) // the client knows of versions that this node may not
		}
	}
	if i := slices.IndexFunc(s.debts, func(owed debt) bool { return owed.node == d.config.Self }); i >= 0 && s.debts[i].run != d.run {
		s.owe()
	} else if i >= 0 && d.thresholds.StableUpTo(s.debts[i].serial) {
		if s.debts = slices.Delete(s.debts, i, i+1); len(s.debts) == 0 {
			s.unsure.Clear()
		}
	}
	return s, nil
}

func (s *Session) owe() {
	own := debt{s.d.config.Self, s.d.run, s.d.thresholds.Serial()}
	if s.debts = append(slices.DeleteFunc(s.debts, func(owed debt) bool { return owed.node == own.node }), own); len(s.debts) > maxDebts {
		s.debts = []debt{{}} // which no node can pay
	}
}

// Use adds a URL that the client is reading or writing. It reports whether the
// token has lost count of that URL, so that only the origin can vouch for a copy.
func (s *Session) Use(url string) (unsure bool) {
	key := s.d.key(url)
	s.seen = append(slices.DeleteFunc(s.seen, func(seen sight) bool { return seen.key == key }), sight{key: key, node: s.d.config.Self})
	return s.unsure.Has(key)
}

// Precede goes before a write. It tells the holders of older copies than the session
// has seen, and waits for the live ones, for at most the timeout.
func (s *Session) Precede(ctx context.Context) {
	d := s.d
	ctx, cancel := context.WithTimeout(ctx, d.config.Timeout)
	defer cancel()
	var pushes sync.WaitGroup
	for _, seen := range s.seen {
		thresholds, _ := d.thresholds.Of(seen.key)
		if len(thresholds) == 0 {
			continue
		}
		d.adoptThresholds(thresholds, threshold.Write) // so that nodes which are away find them later
		pushes.Go(func() {
			tx, err := d.edit(ctx, []uint64{seen.key}, func(l *listing) {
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
	next, count := *s, 0
	next.seen = nil
	for _, seen := range slices.Backward(s.seen) {
		var unsure bool
		if seen.node == s.d.config.Self {
			seen.thresholds, unsure = s.d.thresholds.Of(seen.key)
		}
		if count += len(seen.thresholds); unsure || count > maxSessionThresholds && len(seen.thresholds) > 0 {
			next.unsure.Add(seen.key)
			next.owe()
		} else if len(seen.thresholds) > 0 {
			next.seen = slices.Insert(next.seen, 0, seen)
		}
	}
	return wire.Encode(next.visit)
}
