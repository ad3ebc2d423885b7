package manager

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A Description is a stored document in plain words.
type Description struct {
	URL    string
	Status int
	Type   string
	Size   int64
	// Age and Lifetime give its freshness, and Accuracy the chance that it is current, if that is estimated.
	Age, Lifetime time.Duration
	Accuracy      *float64
	Fresh         bool
	Rules         string
	// Fields are those that decided its treatment.
	Fields                    []string
	Why, Freshness, Coherence string
	Holders                   []dsm.NodeID
	// Held is how much of the body this node has, and HeldAt how much each holder has that was asked and has answered.
	Held   int64
	HeldAt map[dsm.NodeID]int64
	// Parts is empty unless all of those have only parts. It then says what the next request will do.
	Parts string
	// Internal says that it is only the cluster's note of which copy is the latest, and answers no request.
	Internal bool
}

// decisive are the fields of a reply that the rules look at.
var decisive = []string{"Cache-Control", "Pragma", "Expires", "Last-Modified", "Etag", "Vary", "Content-Type"}

// Describe puts a copy into words.
func (m *Manager) Describe(c gdo.Copy) Description {
	d := Description{URL: c.URL, Size: c.Size, Holders: c.Holders, Held: c.Held, HeldAt: c.HeldAt}
	var s httpcache.Stored
	if s.Decode(c.Head) != nil {
		d.Why, d.Freshness = "the directory lists it", "Unknown: none of its holders answers."
		return d
	}
	d.Status, d.Type, d.Rules, d.Fields = s.Status, s.Fields.Get("Content-Type"), s.Rules, decisiveFields(s.Fields)
	d.Age, d.Lifetime, d.Why = s.Age(c.Resident), s.Lifetime, basisOf(&s)
	if strings.HasSuffix(c.URL, probeMark) {
		d.Why = "its rule keeps the reply to a HEAD or another probe, without its body, for when the origin is down"
	}
	if s.Guarded && keyFromText(c.URL).kind == plainURL {
		d.Why = "it came with a cookie, but a request without one gets the same file. The origin must describe that file to each client"
	}
	d.Internal = strings.HasSuffix(c.URL, latestMark)
	d.Parts = describeParts(c, &s)
	d.Coherence = policy.Describe(c.Coherence)
	if s.Basis == httpcache.Sequential {
		d.Coherence = "sequential, by asking the origin at every read"
	}
	switch left := d.Lifetime - d.Age; {
	case c.Outdated:
		d.Freshness = "Outdated: it has changed since."
	case c.Doubted:
		d.Freshness = "In doubt: another version may be newer, so its next use asks the origin."
	case d.Lifetime == 0:
		d.Freshness = "Never fresh: every use asks the origin."
	case left <= 0:
		d.Freshness = fmt.Sprintf("Stale for %s: its next use asks the origin.", words(-left))
	case s.Basis == httpcache.Unchanging:
		d.Fresh, d.Freshness = true, "Fresh for ever."
	default:
		d.Fresh, d.Freshness = true, fmt.Sprintf("Fresh for another %s of %s.", words(left), words(d.Lifetime))
	}
	if s.IsKeptForOutage() && s.Basis != httpcache.Unchanging {
		d.Freshness += " If the origin is down, it stands in at any age."
	}
	if s.Basis == httpcache.Estimated {
		curve := m.config.Lifetimes.Curve(s.Class)
		d.Accuracy = new(curve.Valid(s.Unchanged, d.Age))
		d.Freshness += fmt.Sprintf(" It is %.1f%% likely to be current, by %d validations of its class.", 100**d.Accuracy, curve.Validations)
	}
	return d
}

// describeParts returns "" if some node is known to have the whole body, or none is known to have parts.
func describeParts(c gdo.Copy, s *httpcache.Stored) string {
	isPartial := c.Partial
	for _, held := range c.HeldAt {
		if held >= c.Size {
			return ""
		}
		isPartial = true
	}
	switch {
	case !isPartial:
		return ""
	case s.Fragment.Exists() || s.StrongValidator(time.Now()) == "":
		return "Only parts are held. The origin gave no strong validator, so unless the rest is still arriving, a request for more fetches it anew."
	}
	return "Only parts are held. The next request gets those from the cache, and asks the origin only for what no node has."
}

func decisiveFields(f httpcache.Fields) (lines []string) {
	for name, value := range f.All() {
		if slices.Contains(decisive, name) {
			lines = append(lines, name+": "+value)
		}
	}
	return lines
}

// basisOf says why a reply is stored.
func basisOf(s *httpcache.Stored) string {
	switch {
	case s.Guarded:
		return "its body can be shared, once the origin has accepted each client's signature or login"
	case s.Signature != 0:
		return "its body can be shared, once the origin has accepted each new signature"
	case s.Basis == httpcache.Sequential:
		return "it can be validated, which its rule asks for at every read"
	case s.Basis == httpcache.Unchanging:
		return "its rule says that it never changes"
	case s.IsKeptForOutage() && s.Lifetime == 0:
		return "its rule keeps it for when the origin is down"
	case s.NoCache:
		return "the origin allows that, if it is asked before each use"
	case s.Basis == httpcache.Explicit:
		return "the origin gave it a lifetime of " + words(s.Lifetime)
	case s.Basis == httpcache.ByRule && s.Lifetime > 0:
		return "the origin gave no lifetime, and its rule gives " + words(s.Lifetime)
	case s.Basis == httpcache.ByRule:
		return "its rule keeps it for when the origin is down"
	case s.Basis == httpcache.Estimated && s.Class.Family != accuracy.TenPercent:
		return fmt.Sprintf("the origin gave no lifetime, and its rule expects a change every %s; the accuracy wanted is %g", words(s.Class.Mean), s.Accuracy)
	case s.Basis == httpcache.Estimated:
		return fmt.Sprintf("the origin gave no lifetime, but it had not changed for %s; the accuracy wanted is %g", words(s.Unchanged), s.Accuracy)
	}
	return "it has no lifetime, but can be validated or stand in for the origin"
}

func words(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return fmt.Sprintf("%d days", (d+day/2)/day)
	case d >= 2*time.Hour:
		return fmt.Sprintf("%d hours", (d+time.Hour/2)/time.Hour)
	case d >= 2*time.Minute:
		return fmt.Sprintf("%d minutes", (d+time.Minute/2)/time.Minute)
	}
	return d.Round(time.Second).String()
}

// An Explanation is all that a node can say of a URL.
type Explanation struct {
	Key    string
	Copies []Description
	// If there are none, Rules and Fields are what would apply, and Notes say why.
	Rules  string
	Fields []string
	Notes  []string
}

// Explain looks a URL up, and stores nothing. If no node has it, it asks the origin for the head, unless quiet is set.
func (m *Manager) Explain(ctx context.Context, text string, quiet bool) (Explanation, error) {
	return m.explain(ctx, text, quiet, false)
}

// ExplainToGuest is Explain for one who must not learn of others' requests. It leaves out the last request for the URL,
// and the copies that only a login or a signature gives.
func (m *Manager) ExplainToGuest(ctx context.Context, text string, quiet bool) (Explanation, error) {
	e, err := m.explain(ctx, text, quiet, true)
	for i := range e.Copies {
		e.Copies[i].URL = e.Key // A variant's key comes from another's request.
	}
	return e, err
}

func isGuarded(k key) bool {
	return k.kind == behindLogin || k.kind == presigned || k.kind == withoutSignature
}

func (m *Manager) explain(ctx context.Context, text string, quiet, forGuest bool) (e Explanation, err error) {
	target, err := parseText(text)
	if err != nil {
		return e, err
	}
	x, _ := m.newBackgroundFetch(newGet(ctx, target, http.Header{}), toRefresh, 0)
	defer x.close()
	e.Key = x.request.key.text
	if x.request.unshared {
		e.Notes = append(e.Notes, "It goes straight to the origin, because "+unsharedRefusal+". To share it, add a rule with its host and path.")
		return e, nil
	}
	keys := append([]key{x.request.key}, x.request.relatedKeys()...)
	if listed := keyFromText(text); !listed.isURL() && !forGuest { // as `dcc ls` shows it
		keys = append(keys, listed)
	}
	if forGuest {
		keys = slices.DeleteFunc(keys, isGuarded)
	}
	if forGuest && (isGuarded(x.request.key) || x.request.match("").Logins) {
		e.Notes = append(e.Notes, "Copies that need a login or a signature are shown only with sudo.")
	}
	for _, k := range keys {
		copies, err := m.config.Directory.Inspect(ctx, k.text)
		for _, c := range copies {
			e.Copies = append(e.Copies, m.Describe(c))
		}
		if err != nil {
			e.Notes = append(e.Notes, "The directory does not answer just now, so other nodes may have copies too.")
			break // It would keep each of the others waiting too.
		}
	}
	if x.request.isLocalOrigin() {
		e.Notes = append(e.Notes, "Its origin is a different server on every machine, so no other node gets this one's copy.")
	}
	for _, r := range m.config.Traffic.Recent() {
		if r.URL == e.Key && r.Method == http.MethodGet {
			if r.Refusal != "" && !forGuest {
				e.Notes = append(e.Notes, fmt.Sprintf("The reply to this machine's last request, %s ago, was not stored, because %s.", words(time.Since(r.Ended)), r.Refusal))
			}
			break
		}
	}
	e.Rules = strings.Join(x.request.match("").Rules, ", ")
	if len(e.Copies) == 0 && !quiet && !m.config.Offline {
		probe(x, &e)
	}
	return e, nil
}

// probe says what would become of the origin's reply.
func probe(x *exchange, e *Explanation) {
	ctx, cancel := context.WithTimeout(x.request.context(), staleAfter)
	defer cancel()
	out := x.origin.outbound()
	out.Method = http.MethodHead
	asked := time.Now()
	response, err := x.origin.askOrigin(out.WithContext(ctx))
	if err != nil {
		e.Notes = append(e.Notes, "The origin could not be asked: "+err.Error()+".")
		return
	}
	reply := newOriginReply(response, asked, cancel)
	defer reply.close()
	a := x.request.admit(reply, 0)
	s := a.stored
	e.Rules, e.Fields = s.Rules, decisiveFields(s.Fields)
	verdict := "would not be stored, because " + a.refusal
	if a.refusal == "" {
		verdict = "would be stored, because " + basisOf(&s)
	}
	e.Notes = append(e.Notes, fmt.Sprintf("The origin now answers a HEAD without cookies with %d. Such a reply %s.", reply.Status, verdict))
}
