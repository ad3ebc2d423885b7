package manager

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/policy"
)

// admit is httpcache.Admit under the rules, with the guessed lifetime replaced by a learned one.
// unchanged is how long the document is known not to have changed, if its reply does not say.
func (x *exchange) admit(reply *originReply, unchanged time.Duration) (httpcache.Stored, policy.Verdict, bool) {
	verdict := x.match(reply.Header.Get("Content-Type"))
	reply.standIn = x.isStandIn(reply, verdict)
	if reply.standIn {
		verdict.Lifetime, verdict.Immutable, verdict.Estimate, verdict.NoHeuristic = nil, false, false, true
	}
	verdict.OwnServer = reply.local && !x.m.config.OneMachine
	if x.isMirroredIndex() {
		verdict.Revalidate = true // or its parts could be from two sources
	}
	s, refusal := httpcache.Admit(&x.request, reply.Reply, verdict.Hints)
	s.Rules, s.Refresh, x.refusal = strings.Join(verdict.Rules, ", "), verdict.Prefetch.Refresh, refusal
	if reply.standIn && verdict.Pages == policy.PagesRefused {
		x.refusal = cmp.Or(x.refusal, "it is a web page or a message, and not the file that was asked for")
	}
	if reply.doubtful {
		x.refusal = cmp.Or(x.refusal, "its head is malformed")
	}
	s.Witnesses = x.witnesses(reply, verdict)
	if slot, portable := slotOf(s.Selector, x.r.Header); portable {
		s.Slot = slot
	}
	// What one mirror lacks, or where it sends its clients, says nothing of the others.
	if s.Hidden = verdict.Hidden; x.folded && s.Status != http.StatusOK {
		x.refusal = cmp.Or(x.refusal, "it is one mirror's answer for a file that all of them share")
	}
	if s.Basis == httpcache.Estimated {
		mediaType, _, _ := strings.Cut(strings.ToLower(reply.Header.Get("Content-Type")), ";")
		name := fmt.Sprint(x.r.URL.Host, " ", mediaType, " ", s.Status, " ", s.Rules)
		if x.isLocalOrigin() {
			name += x.m.pseudonym
		}
		s.Class, s.Unchanged = accuracy.Class{ID: x.m.keyedNumber([]byte(name)), Prior: verdict.Prior}, cmp.Or(s.Unchanged, unchanged)
		s.Accuracy, s.Lifetime = verdict.Accuracy, x.m.lifetime(&s, verdict.Accuracy)
	}
	return s, verdict, x.refusal == ""
}

// isStandIn reports whether a 200 cannot be the file that a rule takes it for. It may wait for the start of the body.
func (x *exchange) isStandIn(reply *originReply, verdict policy.Verdict) bool {
	// A hash is a better judge.
	if verdict.Pages == policy.PagesExpected || reply.Status != http.StatusOK || verdict.NewHash != nil {
		return false
	}
	path, _, _ := strings.Cut(x.r.RequestURI, "?")
	return policy.IsStandIn(path, reply.Header, reply.size, nil) || policy.IsStandIn(path, reply.Header, reply.size, reply.peek())
}

// lifetime returns how long an estimated document lives at an accuracy. Only a rule's own estimate can make that over a day.
func (m *Manager) lifetime(s *httpcache.Stored, wanted float64) time.Duration {
	most := httpcache.MaxHeuristic
	if s.Class.Family != accuracy.TenPercent {
		most *= 365
	}
	return s.LimitGuess(m.config.Lifetimes.Curve(s.Class).Lifetime(s.Unchanged, wanted, most)).Truncate(time.Second)
}

// learn takes in what the origin's reply says of the stale copy. A client's reload
// counts like any validation, and one that finds a change is the paper's complaint.
func (x *exchange) learn(reply *originReply) {
	old := x.stale
	// A copy in doubt is validated because it has probably changed, which would bias the count.
	if old == nil || old.Basis != httpcache.Estimated || old.Doubted || old.Outdated || x.request.Personal {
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
	x.m.config.Lifetimes.Observe(old.Class, v)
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
