package bench

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/dcc-cache/dcc/bench/internal/trace"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A simulatedSite is a cluster as one cache, with the directory manager that real gateways run.
type simulatedSite struct {
	cache    *trace.Cache
	manager  *relais.Manager
	replicas []relais.Replica
}

// A federation is sites that are all linked.
type federation struct {
	sites []*simulatedSite
	now   time.Time
	// bytes counts the messages that had something to say.
	bytes, requests, hits, siteHits, falseHits float64
}

func newFederation(count int, capacity int64, mode relais.Mode) *federation {
	f := &federation{}
	for i := range count {
		s := &simulatedSite{replicas: make([]relais.Replica, count), manager: relais.New(relais.Config{Self: relais.Site(i + 1), Session: 1 << 31, Mode: mode, FailAfter: time.Hour})}
		s.cache = trace.NewCache(capacity, func(step trace.Step) { s.manager.Release(f.copyOf(step)) })
		var partners []relais.Site
		for other := range count {
			if other != i {
				partners = append(partners, relais.Site(other+1))
			}
		}
		s.manager.SetPartners(partners)
		f.sites = append(f.sites, s)
	}
	return f
}

func (f *federation) copyOf(step trace.Step) relais.Copy {
	name := gdo.Name(fmt.Sprint(step.Document))
	return relais.Copy{Name: name, Digest: name, Size: 12, Expires: f.now.Add(24 * time.Hour)}
}

// exchange is one round of batches. It reports whether any was sent.
func (f *federation) exchange() (sent bool) {
	for i, s := range f.sites {
		s.manager.Tick(f.now)
		for j, other := range f.sites {
			from, to := relais.Site(i+1), relais.Site(j+1)
			for state, queued := s.manager.State(to); i != j && (queued > 0 || state == ackqueue.Failed); state, queued = s.manager.State(to) {
				f.deliver(s.manager.Send(to, true), other)
				f.deliver(other.manager.Send(from, false), s)
				sent = true
			}
		}
	}
	for _, s := range f.sites {
		for _, u := range s.manager.Take().Updates {
			s.replicas[u.Site-1].Apply(u)
		}
	}
	return sent
}

func (f *federation) deliver(m relais.Message, to *simulatedSite) {
	frame := wire.Frame(nil, func(c *wire.Codec) { m.Visit(c, f.now) })
	got, c := relais.Message{From: m.From}, wire.Decoder(frame[wire.FrameHeader:])
	got.Visit(&c, f.now)
	to.manager.Receive(got)
	f.bytes += float64(len(frame))
}

func (f *federation) request(step trace.Step) {
	s, held := f.sites[step.Client%len(f.sites)], relais.Held{Copy: f.copyOf(step)}
	f.requests++
	if s.cache.Use(step) {
		f.hits, held.Popular = f.hits+1, true
		s.manager.Hold(held, true)
		return
	}
	held.Fetched = true
	for i, asked := 0, 0; i < len(f.sites) && asked < 2 && held.Fetched; i++ {
		if _, listed := s.replicas[i].Lookup(held.Name); listed && f.sites[i].cache.Use(step) {
			f.hits, f.siteHits, held.Fetched = f.hits+1, f.siteHits+1, false
		} else if listed {
			f.falseHits, asked = f.falseHits+1, asked+1
		}
	}
	if s.cache.Add(step) {
		s.manager.Hold(held, false)
	}
}

// replay runs a trace with a round at the end of each interval. An interval of zero is as many rounds as it takes, before each request.
func (f *federation) replay(steps []trace.Step, interval time.Duration) {
	f.now = steps[0].At
	for f.exchange() {
	}
	for _, step := range steps {
		// Once a round has nothing to send, neither have the rest until the next request.
		for end := f.now.Truncate(interval).Add(interval); !end.After(step.At); end = end.Add(interval) {
			f.now = end
			if !f.exchange() {
				break
			}
		}
		f.now = step.At
		f.request(step)
	}
}

// sites measures what a late or a smaller directory loses, as CRISP did.
func (r *run) sites() error {
	const count = 4
	steps, _ := r.trace.Steps()
	steps = steps[:min(len(steps), r.size(len(steps), 600))]
	intervals := []time.Duration{time.Second, 10 * time.Second, time.Minute, 10 * time.Minute, time.Hour}
	r.Title, r.Thesis = "Linked sites", "CRISP reports that batch intervals of up to an hour lower the hit ratio by at most 5%."
	r.Method = fmt.Sprintf("%d requests of %s, in its own time, with its clients dealt among %d sites. Each site is one LRU cache of %s with the gateways' own directory code. "+
		"The loss is the share of an instant directory's hits. Directory bytes are those of all messages between sites that carry or acknowledge a batch.",
		len(steps), r.trace.Source, count, humanize.IBytes(uint64(r.CacheSize)))
	r.expect(len(relais.Modes) * len(intervals))
	instant, alone := newFederation(count, r.CacheSize, relais.Full), newFederation(count, r.CacheSize, relais.Full)
	instant.replay(steps, 0)
	for _, step := range steps {
		alone.request(step)
	}
	r.AddHeadline("unlinked: hit ratio", "%", 100*alone.hits/alone.requests)
	r.AddHeadline("an instant directory: hit ratio", "%", 100*instant.hits/instant.requests)
	for mode, name := range relais.Modes {
		for _, interval := range intervals {
			f := newFederation(count, r.CacheSize, relais.Mode(mode))
			f.replay(steps, interval)
			prefix := fmt.Sprintf("%s, every %v: ", name, interval)
			r.Add(prefix+"hit ratio", "%", 100*f.hits/f.requests)
			r.Add(prefix+"hits lost", "%", 100*(1-f.hits/instant.hits))
			r.Add(prefix+"false hits, of all requests", "%", 100*f.falseHits/f.requests)
			r.Add(prefix+"directory", "KiB", f.bytes/1024)
			r.step()
			if r.ctx.Err() != nil {
				return r.ctx.Err()
			}
		}
	}
	return nil
}
