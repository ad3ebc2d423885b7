package gdo

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// Company reports whether this node is away from its cluster: alone, or with so few other members that
// they number at most limit and are a minority. If it is, Company lists them, with this node.
// It may wait a quarter of the timeout for a peer to answer.
func (d *Directory) Company(limit int) (company []dsm.NodeID, away bool) {
	company = []dsm.NodeID{d.config.Self}
	if !d.contact.isLost(d.config.Timeout / 4) {
		company = append(company, d.usablePeers(limit)...)
	}
	if len(company) > limit {
		return nil, false
	}
	members := len(d.config.Members())
	if members <= 1 || len(company) > 1 && 2*len(company) >= members {
		return nil, false
	}
	return company, true
}

// usablePeers lists up to limit live peers that have not fallen silent, from a random one on.
func (d *Directory) usablePeers(limit int) []dsm.NodeID {
	var peers []dsm.NodeID
	live := d.memory.Live()
	first := rand.IntN(max(len(live), 1))
	for i := 0; i < len(live) && len(peers) < limit; i++ {
		id := live[(first+i)%len(live)]
		if d.memory.Usable(id) {
			peers = append(peers, id)
		}
	}
	return peers
}

// A contact tells a silent peer from this node's own absence. A laptop that has just been opened
// elsewhere takes its peers for live for some seconds more, and those are when it meets a portal.
type contact struct {
	mu        sync.Mutex
	lastHeard time.Time
	// lost is set from when some peers are asked until any peer is heard.
	lost bool
	// asking is open while they are being asked, which began at asked.
	asking chan struct{}
	asked  time.Time
}

// quietAfter is how long after a peer was last heard that is no proof of company.
const quietAfter = time.Second

func (c *contact) hear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastHeard = time.Now()
	c.lost = false
	c.stopAsking()
}

// stopAsking needs mu.
func (c *contact) stopAsking() {
	if c.asking != nil {
		close(c.asking)
		c.asking = nil
	}
}

func (c *contact) isQuiet() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.lastHeard) > quietAfter
}

// isLost gives the peers that are being asked that long to answer, counted from when they were asked.
func (c *contact) isLost(patience time.Duration) bool {
	c.mu.Lock()
	asking, left := c.asking, patience-time.Since(c.asked)
	c.mu.Unlock()
	if asking != nil && left > 0 {
		select {
		case <-asking:
		case <-time.After(left):
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lost
}

// startAsking returns the function that ends the round, or nil if one is under way.
func (c *contact) startAsking() (end func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.asking != nil {
		return nil
	}
	round := make(chan struct{})
	if !c.lost { // a repeated round is not waited for
		c.asked = time.Now()
	}
	c.lost, c.asking = true, round
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.asking == round {
			c.stopAsking()
		}
	}
}

// checkContact asks a few peers whether they are there.
func (d *Directory) checkContact() {
	const witnesses = 4
	peers := d.usablePeers(witnesses)
	if len(peers) == 0 {
		return
	}
	end := d.contact.startAsking()
	if end == nil {
		return
	}
	d.spawn(func() {
		defer end()
		ctx, cancel := context.WithTimeout(d.ctx, d.config.Timeout)
		defer cancel()
		var calls sync.WaitGroup
		for _, id := range peers {
			calls.Go(func() {
				_, err := d.post.Call(ctx, id, notice.Request{}, d.config.Timeout)
				if err == nil {
					d.contact.hear()
				}
			})
		}
		calls.Wait()
	})
}

// watchLookUp is called before a search goes to a shard's home, and what it returns with the outcome.
// If no peer has been heard lately and the home is slow or fails, it has others asked.
func (d *Directory) watchLookUp(shard uint8) (done func(err error)) {
	home, _ := d.memory.Home(shard)
	if home == d.config.Self {
		return func(error) {}
	}
	var slow *time.Timer
	if d.contact.isQuiet() {
		slow = time.AfterFunc(d.config.Timeout/4, d.checkContact)
	}
	return func(err error) {
		unchecked := slow != nil && slow.Stop()
		if err == nil {
			d.contact.hear()
		} else if unchecked {
			d.checkContact()
		}
	}
}
