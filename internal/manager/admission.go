package manager

import (
	"cmp"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// An admission is what HTTP and the rules make of a reply. Its stored form is good for the request that drew it either way.
type admission struct {
	stored  httpcache.Stored
	verdict policy.Verdict
	label   gdo.Label
	// refusal is why it may not be shared, or is empty if it may.
	refusal string
	// impostor says that it is a portal's page or the like, in place of the file that was asked for.
	impostor bool
	// sizeLimit, if not zero, is how much of its body is worth storing.
	sizeLimit int64
	// part is set if the body is to be held in parts.
	part *dsm.Part
}

// refuse keeps the first reason that it is given.
func (a *admission) refuse(reason string) { a.refusal = cmp.Or(a.refusal, reason) }

func (a *admission) isImpostor() bool { return a.impostor && a.refusal != "" }

// isMereError reports whether the reply is a server's failure that is of less use than the candidate, or of none.
func (a *admission) isMereError(c *candidate) bool {
	status := a.stored.Status
	return status >= http.StatusInternalServerError && (a.refusal != "" || a.stored.Lifetime == 0 || c != nil && c.Status < status)
}

// maxStandby is how much is stored of a body of unknown size whose only use is to stand in for its origin.
// It may be a stream without end, which would evict half the cache.
const maxStandby = 1 << 20

// admit is httpcache.Admit under the rules, with the guessed lifetime replaced by a learned one.
// unchanged is how long the document is known not to have changed, if its reply does not say.
func (r *request) admit(reply *originReply, unchanged time.Duration) admission {
	a := admission{verdict: r.match(reply.contentType())}
	pages := r.judgePages(reply, a.verdict)
	a.impostor = pages != policy.PagesExpected
	a.stored, a.refusal = httpcache.Admit(&r.Request, reply.Reply, r.hints(reply, &a))
	s := &a.stored
	s.Immutable = s.Immutable && !reply.proven // or any 200 of the same size would confirm it
	switch {
	case r.unshared:
		a.refusal = unsharedRefusal
	case pages == policy.PagesRefused:
		a.refuse("it is a web page or a message, and not the file that was asked for")
	case reply.doubtful:
		a.refuse("its head is malformed")
	case r.key.kind == sharedURL && s.Status != http.StatusOK:
		// What one mirror lacks, or where it sends its clients, says nothing of the others.
		a.refuse("it is one mirror's answer for a file that all of them share")
	case r.key.kind == presigned && s.Status != http.StatusOK:
		a.refuse("it is the answer to one signature, for a file that all of them share")
	}
	s.Rules = strings.Join(a.verdict.Rules, ", ")
	s.Refresh = a.verdict.Prefetch.Refresh
	s.Signature = r.signature()
	s.Hidden = a.verdict.Hidden || reply.proven || s.Signature != 0 // An earlier release would take a signed key for a URL.
	s.Witnesses = r.witnesses(reply, a.verdict)
	if slot, portable := slotOf(s.Selector, r.Header); portable {
		s.Slot = slot
	}
	if s.Basis == httpcache.Estimated {
		s.Unchanged = cmp.Or(s.Unchanged, unchanged)
		r.estimate(s, reply.contentType(), a.verdict)
	}
	if reply.size < 0 && s.Lifetime == 0 && !s.HasValidator() && !s.Immutable && !s.IsKeptForOutage() && !r.isIndex() {
		a.sizeLimit = maxStandby
	}
	a.label = r.label(s, reply, a.verdict)
	a.part = r.partOfWhole(s, reply)
	return a
}

// judgePages says whether a reply could be the file that a rule takes it for. It may wait for the start of the body.
func (r *request) judgePages(reply *originReply, verdict policy.Verdict) policy.Pages {
	if reply.Status != http.StatusOK || verdict.NewHash != nil { // a hash is a better judge
		return policy.PagesExpected
	}
	return verdict.Pages.JudgeReply(r.path(), reply.Header, reply.size, reply.peek)
}

// hints returns the rules' hints, corrected for where the reply is from and what it turns out to be.
func (r *request) hints(reply *originReply, a *admission) httpcache.Hints {
	hints := a.verdict.Hints
	hints.OwnServer = r.isOwnServer(reply)
	hints.Revalidate = r.isMirroredIndex() // or its parts could be from two sources
	hints.Packed = reply.Status == http.StatusOK && isPackedFile(r.path(), a.verdict)
	if reply.proven {
		hints.Public = true
		hints.Guarded = true
	}
	if a.impostor {
		hints.Lifetime = nil
		hints.Immutable = false
		hints.Estimate = false
		hints.NoHeuristic = true
		hints.Offline = false
	}
	return hints
}

// packedExtensions end the names of files that no server would gain by compressing.
var packedExtensions = []string{
	".apk", ".bz2", ".conda", ".crate", ".deb", ".gem", ".gz", ".jar", ".nupkg", ".rpm", ".snap", ".tgz", ".whl", ".xz", ".zip", ".zst",
}

// isPackedFile reports whether a rule takes a path for such a file.
func isPackedFile(urlPath string, verdict policy.Verdict) bool {
	return verdict.IsLasting() && slices.Contains(packedExtensions, path.Ext(urlPath))
}

// isOwnServer reports whether a reply is from a server that only this node can reach.
func (r *request) isOwnServer(reply *originReply) bool { return reply.local && !r.m.config.OneMachine }

// label returns what the directory must know of a reply.
func (r *request) label(s *httpcache.Stored, reply *originReply, verdict policy.Verdict) gdo.Label {
	selector := s.WideSelector(r.Header)
	label := gdo.Label{
		Selector: selector, Variant: r.m.secret.variant(selector, r.Header),
		Lifetime: s.Lifetime, FreshFor: s.Lifetime - s.InitialAge,
		Local: r.isOwnServer(reply), Coherence: verdict.Coherence,
	}
	if r.session != nil && label.Coherence.Model == gdo.Eventual && s.Basis != httpcache.Unchanging {
		label.Coherence.Model = gdo.FIFO
	}
	if validator := s.StrongValidator(reply.Received); validator != "" {
		label.Digest = xxhash.Sum64String(fmt.Sprint(s.Status, " ", validator, s.Fields.Get(httpcache.TargetField)))
	}
	return label
}
