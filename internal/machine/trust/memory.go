package trust

import (
	"crypto/sha256"
	"errors"
	"io"
	"maps"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/clientconn"
)

const (
	// rememberFor is how long a client that has refused is tunnelled before it is tried again.
	rememberFor = time.Hour
	// rememberBriefly is for a first refusal among clients that may well have the CA: others of its kind, or the same once
	// its user has seen the error.
	rememberBriefly = time.Minute
	// spareWithin is how soon after one connection a client opens another that it turns out not to need.
	spareWithin = 10 * time.Second
	maxRecords  = 16384
)

// A kind is a hash of what clients that trust the same roots have in common.
type kind [sha256.Size]byte

// A subject is one kind of client at one host, or with an empty host, at all.
type subject struct {
	kind kind
	host string
}

// A record is what one subject has done.
type record struct {
	// accepted is when a connection last brought its first request. open counts such connections, and closed is when one last ended.
	accepted, closed time.Time
	open             int
	// Tunnel has a zero Until unless the last connection has refused.
	Tunnel
	isLogged bool
	// refusedHost is the last host at which the kind has sent an alert.
	refusedHost string
}

// A Tunnel is a kind of client whose HTTPS passes unread.
type Tunnel struct {
	// Host is empty if that is so at every host.
	Host, Client, Reason string
	Until                time.Time
}

// The reasons for a Tunnel.
const (
	refusedReason = "it has refused the node's certificate"
	hungUpReason  = "it has hung up on seeing the node's certificate"
	lacksReason   = "it lacks the node's CA"
	ownTLSReason  = "it pins a key, or has a client certificate"
)

// An attempt is one connection whose client has been sent a certificate.
type attempt struct {
	subject
	client            string
	began             time.Time
	isSeen, isBrowser bool
}

// A memory has what clients have done with the node's certificates. It is safe for concurrent use.
type memory struct {
	mu      sync.Mutex
	records map[subject]*record
}

// of needs the lock.
func (m *memory) of(s subject) *record {
	if m.records[s] != nil {
		return m.records[s]
	}
	if len(m.records) >= maxRecords {
		maps.DeleteFunc(m.records, func(_ subject, r *record) bool { return !r.isTunnelled() })
	}
	if m.records == nil || len(m.records) >= maxRecords {
		m.records = map[subject]*record{}
	}
	m.records[s] = &record{}
	return m.records[s]
}

func (r *record) isTunnelled() bool { return r != nil && time.Now().Before(r.Until) }

// refusal returns why a subject is tunnelled for what it has done, or "". isNews is true once for each period.
func (m *memory) refusal(s subject) (reason string, isNews bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range []*record{m.records[s], m.records[subject{kind: s.kind}]} {
		if r.isTunnelled() && !r.isForeseen() {
			isNews = !r.isLogged
			r.isLogged = true
			return r.Reason, isNews
		}
	}
	return "", false
}

// isForeseen is true of a record that is only for showing. Such a client is judged anew at each connection.
func (r *record) isForeseen() bool { return r.Reason == lacksReason || r.Reason == ownTLSReason }

// foresee records a client that is tunnelled without a try, and reports whether that is news for its kind.
func (m *memory) foresee(s subject, client, reason string) (isNews bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if reason == lacksReason {
		s.host = ""
	}
	r := m.of(s)
	isNews = !r.isTunnelled()
	r.Tunnel = Tunnel{s.host, client, reason, time.Now().Add(rememberFor)}
	return isNews
}

// accept records a first request. It returns what to call when its connection closes.
func (m *memory) accept(a attempt) (onClose func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	here, everywhere := m.of(a.subject), m.of(subject{kind: a.kind})
	here.accepted, everywhere.accepted = time.Now(), time.Now()
	here.open++
	everywhere.Tunnel = Tunnel{}
	// A hang-up meanwhile was that of a spare connection. An alert stands, since it was another client's of the same kind.
	if !here.isTunnelled() || here.Reason == hungUpReason || here.isForeseen() {
		here.Tunnel = Tunnel{}
	}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		here.open--
		here.closed = time.Now()
	}
}

// refuse records any other end of an attempt.
func (m *memory) refuse(a attempt, outcome error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	here, everywhere := m.of(a.subject), m.of(subject{kind: a.kind})
	switch {
	case errors.Is(outcome, clientconn.ErrNotHTTP), errors.Is(outcome, clientconn.ErrOtherHost):
		here.tunnel(a.host, a.client, outcome.Error(), false)
	case errors.Is(outcome, io.EOF):
		// A browser opens connections in advance, and refuses a certificate by an alert.
		if !a.isBrowser && !here.hasUsedAnother(a) {
			here.tunnel(a.host, a.client, hungUpReason, !here.accepted.IsZero())
		}
	default:
		// Getting the CA would not change the kind of a client that is not seen. One that pins would only fail again.
		mayGetCA := !a.isSeen && (a.isBrowser || saysUnknownCA(outcome))
		here.tunnel(a.host, a.client, refusedReason, mayGetCA || !here.accepted.IsZero())
		// A client that lacks the CA would otherwise fail once at every host.
		isSecondHost := everywhere.refusedHost != "" && everywhere.refusedHost != a.host
		if everywhere.accepted.IsZero() && (isSecondHost || a.isSeen && saysUnknownCA(outcome)) {
			everywhere.tunnel("", a.client, refusedReason, !a.isSeen)
		}
		everywhere.refusedHost = a.host
	}
}

// hasUsedAnother reports whether the subject had a connection in use beside the attempt's, which was then a spare.
func (r *record) hasUsedAnother(a attempt) bool {
	return (r.open > 0 || r.closed.After(a.began)) && a.began.Sub(r.accepted) < spareWithin
}

// saysUnknownCA also holds for OpenSSL's alerts under TLS 1.3, which crypto/tls cannot read.
func saysUnknownCA(alert error) bool {
	failure, ok := errors.AsType[*net.OpError](alert)
	return ok && failure.Op == "local error" || strings.Contains(alert.Error(), "unknown certificate authority")
}

// tunnel starts a period. With mayBeOneOff, that is brief unless it follows another.
func (r *record) tunnel(host, client, reason string, mayBeOneOff bool) {
	if r.isForeseen() {
		r.Tunnel = Tunnel{}
	}
	if r.isTunnelled() {
		// It had several connections open.
		return
	}
	period := rememberFor
	if r.Until.IsZero() && mayBeOneOff {
		period = rememberBriefly
	}
	r.Tunnel = Tunnel{host, client, reason, time.Now().Add(period)}
	r.isLogged = false
}

func (m *memory) tunnels() (current []Tunnel) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range m.records {
		if r.isTunnelled() {
			current = append(current, r.Tunnel)
		}
	}
	return current
}
