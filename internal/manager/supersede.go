package manager

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A signature of no known scheme may choose the file, so it stays in the key, and each signature brings a copy. Most are
// never asked for again. So a memo names the latest copy of what looks like one file, and the next copy ends that one.
// If they were two files after all, that costs a hit and no more.

// minSuperseded is the smallest body that is worth the messages.
const minSuperseded = 32 << 10

// timeParameters say when a signed URL was made or when it ends.
var timeParameters = []string{"e", "exp", "expire", "expires", "expiry", "expiration", "cf_expiry", "validto", "deadline", "auth_key"}

func isShortLived(pair string) bool {
	return policy.IsSigned(pair) || slices.Contains(timeParameters, nameOf(pair))
}

// supersedeEarlierCopy follows the storing of a reply. It ends the copy that another signature has brought of the same file.
func supersedeEarlierCopy(x *exchange) {
	r, s, size := &x.request, &x.admission.stored, x.lookup.candidate.Body.Size()
	_, query, _ := strings.Cut(r.raw.RequestURI, "?")
	pairs := strings.Split(query, "&")
	isOwnKey := r.key.kind == hashedQuery || r.key.kind == plainURL
	if !isOwnKey || s.Status != http.StatusOK || size >= 0 && size < minSuperseded || !slices.ContainsFunc(pairs, isShortLived) {
		return
	}
	likeness := fmt.Sprint(size, " ", s.Fields.Get("Etag"), " ", s.Fields.Get("Last-Modified"))
	if s.Fields.Get("Etag") == "" {
		likeness += strings.Join(slices.DeleteFunc(pairs, isShortLived), "&")
	}
	m, latest, local := x.m, r.key.text, x.admission.label.Local
	path, _, _ := strings.Cut(latest, "?")
	memos := r.memoQuery(key{fmt.Sprintf("%s? %x%s", path, m.secret.number([]byte(likeness)), latestMark), memo})
	memos.Local = memos.Local || local
	head := httpcache.Stored{Status: http.StatusOK, Basis: httpcache.NoBasis, Fields: httpcache.Fields("Location: " + latest + "\r\n")}
	m.spawn(func() {
		var earlier []string
		m.keepMemo(memos, head, func(old *httpcache.Stored) bool {
			earlier = append(earlier, old.Fields.Get("Location"))
			return false
		})
		for _, text := range earlier {
			// A URL that has come back once is really in use, and keeps its copy.
			if text != latest && m.superseded.addIfNew(text) {
				m.config.Directory.Invalidate(m.ctx, text, memos.Local)
			}
		}
	})
}
