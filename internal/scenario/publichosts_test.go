package scenario

import (
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/policy/samples"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// publicHosts answers for every host in some samples, as those say that the real ones do.
type publicHosts struct {
	samples []samples.Sample
	started time.Time
	// edition counts how often the indexes have been republished.
	edition atomic.Int64
	// sent counts the bytes of the samples' bodies.
	sent atomic.Int64

	mu     sync.Mutex
	random *rand.Rand
	// signatures has the URL, less its query, that each one is good for.
	signatures map[string]string
	published  map[string]publication
}

const anonymousToken = "Bearer QQ=="

func newPublicHosts(all []samples.Sample) *publicHosts {
	return &publicHosts{
		samples: all, started: time.Now(), random: rand.New(rand.NewPCG(1, 2)),
		signatures: map[string]string{}, published: map[string]publication{},
	}
}

// A publication is a sample's body in one edition, and the URLs that lead to it.
type publication struct {
	body string
	sum  [sha256.Size]byte
	hops []string
}

// current returns what a sample has now. Its body is the same on each of its hosts.
func (p *publicHosts) current(s samples.Sample) publication {
	name, size := fmt.Sprint(s.URL, s.Redirects), 1000
	switch s.Is {
	case samples.File:
		size = 300_000
	case samples.Index:
		name += fmt.Sprint(p.edition.Load())
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, made := p.published[name]; !made {
		seed := crc32.ChecksumIEEE([]byte(strings.Replace(name, samples.HostOf(s.URL), "", 1)))
		body := Noise(int(seed), size)
		if strings.HasSuffix(samples.Field(s.Reply, "Content-Type"), "json") {
			body = fmt.Appendf(nil, `{"schemaVersion": 2, "noise": "%x"}`, body[:size/2])
		}
		p.published[name] = publication{string(body), sha256.Sum256(body), s.Hops(body)}
	}
	return p.published[name]
}

func (p *publicHosts) body(s samples.Sample) string { return p.current(s).body }

func (p *publicHosts) hops(s samples.Sample) []string { return p.current(s).hops }

// sign gives a URL a new signature, with its parameters in a new order. It leaves an unsigned one as it is.
func (p *publicHosts) sign(target, byteRange string) string {
	if !strings.Contains(target, "{signature}") {
		return target
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	signature := fmt.Sprintf("%016x", p.random.Uint64())
	resource, query, _ := strings.Cut(strings.NewReplacer("{signature}", signature, "{range}", byteRange).Replace(target), "?")
	p.signatures[signature] = resource
	pairs := strings.Split(query, "&")
	p.random.Shuffle(len(pairs), func(i, j int) { pairs[i], pairs[j] = pairs[j], pairs[i] })
	return resource + "?" + strings.Join(pairs, "&")
}

func (p *publicHosts) expireSignatures() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.signatures)
}

// accepts reports whether a request has the query that a hop needs, with a signature that is still good.
func (p *publicHosts) accepts(r *http.Request, hop string) bool {
	resource, query, _ := strings.Cut(hop, "?")
	if !strings.Contains(query, "{signature}") {
		return r.URL.RawQuery == query
	}
	got := slices.Sorted(strings.SplitSeq(r.URL.RawQuery, "&"))
	p.mu.Lock()
	defer p.mu.Unlock()
	for signature, signed := range p.signatures {
		filled := strings.NewReplacer("{signature}", signature, "{range}", strings.TrimPrefix(r.Header.Get("Range"), "bytes=")).Replace(query)
		if signed == resource && slices.Equal(got, slices.Sorted(strings.SplitSeq(filled, "&"))) {
			return true
		}
	}
	return false
}

func isFor(r *http.Request, target string) bool {
	parsed := Must(url.Parse(target))
	return r.Host == parsed.Host && r.URL.Path == parsed.Path
}

func (p *publicHosts) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for _, s := range p.samples {
		if s.Token != "" && isFor(r, s.Token) {
			document(`{"token":"QQ==","expires_in":300}`, "Content-Type: application/json")(w, r)
			return
		}
		for i, hop := range p.hops(s) {
			if isFor(r, hop) {
				p.answer(w, r, s, i)
				return
			}
		}
	}
	for _, s := range p.samples {
		if r.URL.Path == "/v2/" && r.Host == samples.HostOf(s.URL) {
			if isAdmitted(w, r, s) {
				document("{}", "Content-Type: application/json")(w, r)
			}
			return
		}
	}
	http.NotFound(w, r)
}

// isAdmitted sends a registry's challenge to a client that lacks a token.
func isAdmitted(w http.ResponseWriter, r *http.Request, s samples.Sample) bool {
	if s.Token == "" || r.Header.Get("Authorization") == anonymousToken {
		return true
	}
	answering(http.StatusUnauthorized, fmt.Sprintf(`WWW-Authenticate: Bearer realm=%q,service=%q`, s.Token, r.Host))(w, r)
	return false
}

func (p *publicHosts) answer(w http.ResponseWriter, r *http.Request, s samples.Sample, hop int) {
	hops := p.hops(s)
	switch {
	case hop == 0 && !isAdmitted(w, r, s):
	case !p.accepts(r, hops[hop]):
		w.WriteHeader(http.StatusForbidden)
	case hop < len(s.Redirects):
		setFields(w.Header(), s.RedirectReply)
		answering(s.Redirects[hop].Status, "Location: "+p.sign(hops[hop+1], ""))(w, r)
	case s.Is == samples.Missing:
		http.NotFound(w, r)
	default:
		document(p.body(s), p.fieldsOf(s)...)(tallyWriter{w, &p.sent}, r)
	}
}

func (p *publicHosts) fieldsOf(s samples.Sample) []string {
	fields := slices.Clone(s.Reply)
	if samples.Field(fields, "Content-Type") == "" {
		fields = append(fields, "Content-Type: application/octet-stream")
	}
	if s.Is == samples.Unshared {
		fields = append(fields, "Cache-Control: public, max-age=3600") // so that only the rules keep it from being shared
	}
	if s.HasValidators() {
		sum := p.current(s).sum
		if strings.Contains(s.URL, "/manifests/") {
			fields = append(fields, fmt.Sprintf("Docker-Content-Digest: sha256:%x", sum))
		}
		// The date is old enough to earn the longest guessed lifetime.
		modified := p.started.AddDate(0, 0, -90)
		if s.Is == samples.Index {
			modified = modified.AddDate(0, 0, int(p.edition.Load()))
		}
		fields = append(fields, fmt.Sprintf(`ETag: "%x"`, sum[:8]), "Last-Modified: "+modified.UTC().Format(http.TimeFormat))
	}
	return fields
}

type tallyWriter struct {
	http.ResponseWriter
	total *atomic.Int64
}

func (c tallyWriter) Write(p []byte) (int, error) {
	n, err := c.ResponseWriter.Write(p)
	c.total.Add(int64(n))
	return n, err
}
