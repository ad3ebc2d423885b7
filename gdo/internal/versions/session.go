package versions

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Session is what one client has read and written, at whichever nodes, that is
// not stable yet. It travels with the client as a token. It is for one goroutine at a time.
type Session struct {
	guard *Guard
	token token
}

// Resume returns the session of a token, or a new one for none. From then on,
// this node serves nothing older than what the session has seen.
func (g *Guard) Resume(data []byte) (*Session, error) {
	t, err := decodeToken(data)
	if err != nil {
		return nil, errors.New("gdo: the session's token is malformed")
	}
	for _, u := range t.uses {
		if u.node != g.config.Self {
			g.adopt(u.thresholds, threshold.Read)
			g.order.learn(coherence.Causal) // The client knows of versions that this node may not.
		}
	}
	s := &Session{guard: g, token: t}
	s.reviewWatermark()
	return s, nil
}

// reviewWatermark drops this node's watermark if it has become stable. With the last one, the unsure keys go.
func (s *Session) reviewWatermark() {
	g := s.guard
	t := &s.token
	i := slices.IndexFunc(t.watermarks, func(w watermark) bool { return w.node == g.config.Self })
	switch {
	case i < 0:
	case t.watermarks[i].run != g.run: // The serials have begun again.
		t.setWatermark(g.watermark())
	case g.thresholds.StableUpTo(t.watermarks[i].serial):
		t.watermarks = slices.Delete(t.watermarks, i, i+1)
		if len(t.watermarks) == 0 {
			t.unsure.Clear()
		}
	default:
		g.wantsRecovery.Store(true)
	}
}

func (g *Guard) watermark() watermark {
	return watermark{node: g.config.Self, run: g.run, serial: g.thresholds.Serial()}
}

// Use adds a key that the client is reading or writing. It reports whether the
// token has lost count of that key, so that only the origin can vouch for a copy.
func (s *Session) Use(key uint64) (unsure bool) {
	t := &s.token
	t.uses = slices.DeleteFunc(t.uses, func(u use) bool { return u.key == key })
	t.uses = append(t.uses, use{key: key, node: s.guard.config.Self})
	return t.unsure.Has(key)
}

// Precede goes before a write. It tells the holders of older copies than the session
// has seen, and waits for the live ones, for at most the timeout.
func (s *Session) Precede(ctx context.Context) {
	g := s.guard
	ctx, cancel := context.WithTimeout(ctx, g.config.Timeout)
	defer cancel()
	var pushes sync.WaitGroup
	for _, u := range s.token.uses {
		thresholds, _ := g.unstable(u)
		if len(thresholds) == 0 {
			continue
		}
		g.adopt(thresholds, threshold.Write) // Nodes that are away pull them later.
		pushes.Go(func() { g.push(ctx, u.key, thresholds) })
	}
	pushes.Wait()
}

// push puts the copies of a key in doubt that may be older than its thresholds, and waits for their holders to hear.
func (g *Guard) push(ctx context.Context, key uint64, thresholds []threshold.Threshold) {
	edit, err := g.config.Catalog.Edit(ctx, key, func(l *entry.Listing) {
		for _, t := range thresholds {
			l.Apply(t, true)
		}
	})
	if errors.Is(err, entry.ErrUnreadable) { // Any node may have an older copy.
		g.tellHolders(ctx, key, g.withoutSelf(g.config.Peers.Live()), nil)
		return
	}
	if err == nil {
		err = edit.Confirm(ctx)
	}
	if err != nil {
		return
	}
	for _, receipt := range edit.Receipts {
		receipt.Wait(ctx)
	}
}

// unstable returns the thresholds of a key that some member's copy may be older than.
// If this node has lost count of them, it says so, and one of them admits only later claims.
func (g *Guard) unstable(u use) (thresholds []threshold.Threshold, lost bool) {
	standing, unsure := g.thresholds.Of(u.key)
	if !unsure {
		return standing, false
	}
	g.wantsRecovery.Store(true)
	recalled, known := g.thresholds.Recall(u.key)
	// A threshold that was never reduced to a trace has its anchor, and so admits more.
	for _, t := range slices.Concat(standing, u.thresholds) {
		if t.Digest == recalled.Digest {
			recalled = t
			break
		}
	}
	if slices.Contains(standing, recalled) {
		return standing, false
	}
	return slices.Concat(standing, []threshold.Threshold{recalled}), !known
}

// Token returns the session as it is now. What has become stable is left out.
func (s *Session) Token() []byte {
	g := s.guard
	next := s.token
	next.uses = nil
	count := 0
	for _, u := range slices.Backward(s.token.uses) {
		var unsure bool
		if u.node == g.config.Self {
			u.thresholds, unsure = g.unstable(u)
		}
		count += len(u.thresholds)
		switch {
		case unsure || len(u.thresholds) > 0 && count > maxTokenThresholds:
			next.unsure.Add(u.key)
			next.setWatermark(g.watermark())
		case len(u.thresholds) > 0:
			next.uses = slices.Insert(next.uses, 0, u)
		}
	}
	return wire.Encode(next.visit)
}
