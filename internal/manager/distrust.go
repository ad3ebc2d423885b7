package manager

import (
	"context"
	"net/http"
	"slices"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
)

// With Config.HashedPeersOnly the directory offers this node only its own documents, and hash listings. See gdo.Config.DistrustPeers.

// standInByHash answers at such a node while the origin cannot be asked, if the URL has a strong hash and a peer has
// that very name. The body is checked, and the head is this node's own making. It reports whether it has answered.
func standInByHash(x *exchange) bool {
	r, l := &x.request, &x.lookup
	if !x.m.config.HashedPeersOnly || l.candidate != nil || r.Method != http.MethodGet || r.Personal || !r.key.isURL() {
		return false
	}
	name := r.hashInURL("")
	if name == nil || !isListedForAnybody(r) {
		return false
	}
	l.byHash.close()
	found := l.byHash.find(r, name, false)
	if !found || !l.byHash.isServable(r) {
		return false
	}
	c := l.takeListing(httpcache.Stored{
		Status: http.StatusOK,
		Fields: "Cache-Control: no-store\r\nContent-Type: application/octet-stream\r\nX-Content-Type-Options: nosniff\r\n",
	})
	defer refuseIfBroken(x, name)
	return serve(x, deliver.Head{Status: httpcache.Status{Hit: true, Detail: c.source().String()}, Warnings: staleWarnings[1:]}, nil)
}

// isListedForAnybody reports whether the peers say that they have the request's URL, on terms that need no word from its origin.
func isListedForAnybody(r *request) bool {
	ctx, cancel := context.WithTimeout(r.context(), headPatience)
	defer cancel()
	copies, _ := r.m.config.Directory.Inspect(ctx, r.key.text)
	return slices.ContainsFunc(copies, func(c gdo.Copy) bool {
		var s httpcache.Stored
		if s.Decode(c.Head) != nil {
			return false
		}
		r.heedOwnRules(&s)
		return s.Status == http.StatusOK && s.ServesUnreachable(s.Age(c.Resident))
	})
}
