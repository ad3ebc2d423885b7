package manager

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/policy"
)

// estimate gives a reply the lifetime that has been learned for its class.
func (r *request) estimate(s *httpcache.Stored, contentType string, verdict policy.Verdict) {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	name := fmt.Sprint(r.raw.URL.Host, " ", mediaType, " ", s.Status, " ", s.Rules)
	if r.isLocalOrigin() {
		name += r.m.pseudonym
	}
	s.Class = accuracy.Class{ID: r.m.secret.number([]byte(name)), Prior: verdict.Prior}
	s.Accuracy = verdict.Accuracy
	s.Lifetime = r.m.lifetime(s, verdict.Accuracy)
}

// lifetimeOf returns a stored reply's lifetime at the accuracy that the client asks for.
func (r *request) lifetimeOf(s *httpcache.Stored) time.Duration {
	if r.accuracy > 0 && s.Basis == httpcache.Estimated {
		return r.m.lifetime(s, r.accuracy)
	}
	return s.Lifetime
}

// lifetime returns how long an estimated document lives at an accuracy. Only a rule's own estimate can make that over a day.
func (m *Manager) lifetime(s *httpcache.Stored, wanted float64) time.Duration {
	most := httpcache.MaxHeuristic
	if s.Class.Family != accuracy.TenPercent {
		most *= 365
	}
	return s.LimitGuess(m.config.Lifetimes.Curve(s.Class).Lifetime(s.Unchanged, wanted, most)).Truncate(time.Second)
}

// learn takes in what the origin's reply says of a candidate. A client's reload
// counts like any validation, and one that finds a change is the paper's complaint.
func (r *request) learn(old *candidate, reply *originReply) {
	// A copy in doubt is validated because it has probably changed, which would bias the count.
	if old == nil || old.Basis != httpcache.Estimated || old.Doubted || old.Outdated || r.Personal {
		return
	}
	changed := old.Contradicts(reply.Header)
	switch status := reply.Status; {
	case !old.HasValidator():
		return
	case status == http.StatusNotFound || status == http.StatusGone:
		changed = changed || old.Status != status
	case status != http.StatusNotModified && status != old.Status:
		return
	}
	v := accuracy.Validation{Unchanged: old.Unchanged, Elapsed: old.age(), Changed: changed}
	modified, dated := httpcache.ParseDate(reply.Header.Get("Last-Modified"), reply.Received)
	if now, known := httpcache.ParseDate(reply.Header.Get("Date"), reply.Received); dated && known {
		v.Latest, v.Dated = now.Sub(modified), true
	}
	r.m.config.Lifetimes.Observe(old.Class, v)
}

// Accuracy returns how likely a stored document is to be current. It takes one that is fresh on
// the word of its origin or a rule to be, and judges a stale one by how far it has outlived that.
func Accuracy(lifetimes *accuracy.Model, head []byte, resident time.Duration) float64 {
	var s httpcache.Stored
	if s.Decode(head) != nil {
		return 0
	}
	age := s.Age(resident)
	switch {
	case s.Basis == httpcache.Estimated:
		return lifetimes.Curve(s.Class).Valid(s.Unchanged, age)
	case age <= s.Lifetime:
		return 1
	case s.Unchanged+s.Lifetime == 0:
		return 0.5
	}
	return float64(s.Unchanged+s.Lifetime) / float64(s.Unchanged+age)
}

// keepLearning exchanges what validations have found with the other nodes.
func (m *Manager) keepLearning() {
	for loop.Beat(m.ctx, 5*time.Second) {
		m.config.Lifetimes.Share(m.ctx, m.config.Directory.Note)
	}
}
