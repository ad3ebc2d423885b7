package manager

import (
	"bytes"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// slotOf returns a hash of a request's variant that every site agrees on. It
// reports false if the variant depends on fields that do not go to other sites.
func slotOf(selector string, h http.Header) (slot uint32, portable bool) {
	if selector == "" {
		return 0, true
	}
	variant := httpcache.AppendVariant(nil, selector, h)
	return uint32(gdo.Name(string(variant))) | 1, bytes.Equal(variant, httpcache.AppendVariant(nil, selector, anonymous(h)))
}

// serveFromSites answers from a linked site, and reports whether the request is over.
// Unless the origin is down, it asks at most two, of those whose replicas list the URL.
func serveFromSites(x *exchange, originDown bool) bool {
	const mostAsked, leastWait = 2, 10 * time.Millisecond
	r, l, sites := &x.request, &x.lookup, x.m.config.Links
	if x.m.config.HashedPeersOnly { // a site offers documents by name only
		return false
	}
	// The parts of a mirrored index must all be from this site's mirror.
	if x.origin.hasSentEarly() || l.query.Local || r.purpose == toReadCopy || !r.key.isURL() || r.isMirroredIndex() || r.ForOrigin {
		return false
	}
	leads := sites.Leads(r.key.text, r.raw.URL.Host, originDown && !r.isDiscreet())
	// A copy that the origin must confirm would keep any other out, so it is taken only if there is none.
	mayConfirm := len(leads) == 1 && l.candidate == nil && !originDown && r.mayReachOrigin()
	deadline, asked := time.Now().Add(l.search.Patience()), 0
	for _, lead := range leads {
		wait := time.Until(deadline)
		if wait < leastWait || asked == mostAsked && !originDown || !isPromising(l, lead, originDown) {
			continue
		}
		asked++
		parcel := sites.Fetch(r.context(), lead.Site, link.Order{URL: r.key.text, Header: anonymous(r.Header), Stale: originDown}, wait)
		if parcel != nil && serveParcel(x, parcel, originDown, mayConfirm) {
			return true
		}
	}
	for _, lead := range leads {
		l.search.Knows(lead.Digest)
	}
	return x.clientGone()
}

// isDiscreet reports whether the request is shown only to a site that is known to have a copy:
// it is a user's own, or its URL may be held back.
func (r *request) isDiscreet() bool {
	return r.Personal || r.match("").Hidden || r.m.policy.Load().HidesByType()
}

func isPromising(l *lookup, lead link.Lead, originDown bool) bool {
	r := l.request
	switch {
	case !lead.Worthwhile, l.query.Lazy, r.Reload() && !originDown:
		return false
	case lead.Digest == 0 && r.isDiscreet():
		return false
	}
	return l.candidate == nil || lead.Digest != l.candidate.Digest()
}

// serveParcel stores another site's copy and answers from it, if it will do. It owns the parcel.
// A copy that was fetched away from its cluster only becomes the candidate, and only with mayConfirm.
func serveParcel(x *exchange, parcel *link.Parcel, originDown, mayConfirm bool) bool {
	r := &x.request
	reply := &originReply{route: route{fromSite: true}, size: parcel.Size, body: parcel.Body, cancel: func() { _ = parcel.Body.Close() }}
	defer reply.close()
	var s httpcache.Stored
	err := s.Decode(parcel.Head)
	if err != nil {
		return false
	}
	s.InitialAge = s.Age(parcel.Resident)
	reply.Reply = httpcache.Reply{Status: s.Status, Header: http.Header{}, Received: time.Now()}
	s.Fields.AddTo(reply.Header)
	verdict := r.match(reply.contentType())
	head, usable := r.judgeImport(s, originDown)
	_, portable := slotOf(s.Selector, r.Header)
	checkable := reply.checkHash(r)
	unwitnessed := len(s.Witnesses) > 0
	if unwitnessed && !mayConfirm {
		return false
	}
	if !usable || !portable || !checkable || r.sessionUnsure || !staysInOrder(verdict) {
		return false
	}
	s.Hidden = verdict.Hidden
	s.Refresh = verdict.Prefetch.Refresh
	s.Borrowed = false // It gets a body of its own here.
	part := r.partOfWhole(&s, reply)
	var doc *gdo.Document
	var writer *dsm.ExtentWriter
	if part != nil {
		doc, writer, err = x.lookup.search.ImportPart(parcel.Provenance, r.label(&s, reply, verdict), s.Encode(), *part)
	} else {
		doc, writer, err = x.lookup.search.Import(parcel.Provenance, r.label(&s, reply, verdict), s.Encode(), parcel.Size)
	}
	if err != nil {
		return false
	}
	if doc.Behind {
		writer.Abort(gdo.ErrBehind)
		doc.Close()
		return false
	}
	x.lookup.setCandidate(&candidate{Document: doc, Stored: s, imported: true})
	fill := r.startFill(reply, writer, deliver.Source{IsPart: part != nil})
	defer fill.Release()
	if unwitnessed {
		x.lookup.candidate.markUnwitnessed()
		x.lookup.forward = httpcache.BecauseStale
		return false
	}
	return serve(x, head, fill)
}

// judgeImport reports whether another site's copy answers the request: as a hit, or in place of an origin that is down.
func (r *request) judgeImport(s httpcache.Stored, originDown bool) (deliver.Head, bool) {
	r.heedOwnRules(&s)
	standsIn := originDown && s.ServesUnreachable(s.InitialAge)
	s.Lifetime = r.lifetimeOf(&s)
	j := judge(&r.Request, &s, standing{age: s.InitialAge, source: traffic.Site})
	if j.forward == "" && !j.refresh {
		return j.head, true
	}
	status := httpcache.Status{Hit: true, Detail: traffic.Site.String(), StaleFor: s.InitialAge - s.Lifetime}
	return deliver.Head{Status: status, Age: s.InitialAge, Warnings: staleWarnings}, standsIn
}

// staysInOrder reports whether a copy from another site keeps a document's model. The stronger ones go by thresholds, which stay in their cluster.
func staysInOrder(v policy.Verdict) bool {
	return !v.AlwaysValidate && v.Coherence.Model != gdo.PRAM && v.Coherence.Model != gdo.Causal
}
