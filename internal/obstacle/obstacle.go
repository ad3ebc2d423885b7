// Package obstacle remembers the origins that dcc cannot stand in for, so that their clients are tunnelled.
package obstacle

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/clientconn"
)

// A Kind is what keeps dcc from intercepting an origin.
type Kind int

// The kinds.
const (
	None Kind = iota
	// ClientCertificate says that the origin asks for one. Whether it insists makes no difference: a client that has one must be able to show it.
	ClientCertificate
	// Unverified says that the node's roots do not vouch for the origin. A client's own may.
	Unverified
	// Handshake says that the origin has no version or cipher of TLS in common with dcc.
	Handshake
)

func kindOf(cause error) Kind {
	if errors.Is(cause, clientconn.ErrClientCertificate) {
		return ClientCertificate
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](cause); ok {
		return Unverified
	}
	return Handshake
}

func (k Kind) String() string {
	return [...]string{"", "it asks for a client certificate", "the node cannot verify its certificate", "the node cannot agree on TLS with it"}[k]
}

// period is long where finding out again may cost a client a request, and short where a captive portal may be the cause.
func (k Kind) period() time.Duration {
	if k == ClientCertificate {
		return 24 * time.Hour
	}
	return 5 * time.Minute
}

const (
	// surveyWait bounds what an origin that is down adds to a hit.
	surveyWait  = 2 * time.Second
	surveyEvery = time.Hour
	surveyRetry = time.Minute
	maxOrigins  = 4096
)

// An Obstacle is one origin's, at a host and port.
type Obstacle struct {
	Addr  string
	Kind  Kind
	Until time.Time
}

// A Ledger is safe for concurrent use. Its zero value is empty.
type Ledger struct {
	mu        sync.Mutex
	obstacles map[string]Obstacle
	surveys   map[string]*survey
}

// A survey is a handshake with an origin, made before its first client is sent a certificate.
type survey struct {
	done              chan struct{}
	deadline, expires time.Time
}

func plain(addr string) string {
	host, port, _ := net.SplitHostPort(addr)
	return net.JoinHostPort(strings.TrimSuffix(strings.ToLower(host), "."), port)
}

// Note records what a handshake has shown. It returns the obstacle if that is news.
func (l *Ledger) Note(addr string, cause error) (o Obstacle, isNew bool) {
	addr, now := plain(addr), time.Now()
	kind := kindOf(cause)
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.obstacles[addr]
	// A handshake that fails for want of a client certificate is reported twice.
	if now.Before(known.Until) && (known.Kind == ClientCertificate || known.Kind == kind) {
		return known, false
	}
	if l.obstacles == nil || len(l.obstacles) >= maxOrigins {
		l.obstacles, l.surveys = map[string]Obstacle{}, nil
	}
	l.obstacles[addr] = Obstacle{addr, kind, now.Add(kind.period())}
	delete(l.surveys, addr)
	return l.obstacles[addr], true
}

// At returns the kind of obstacle that an origin has now.
func (l *Ledger) At(addr string) Kind {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := l.obstacles[plain(addr)]
	if time.Now().Before(o.Until) {
		return o.Kind
	}
	return None
}

// List returns the obstacles that hold now.
func (l *Ledger) List() (current []Obstacle) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, o := range l.obstacles {
		if time.Now().Before(o.Until) {
			current = append(current, o)
		}
	}
	return current
}

// Survey has connect make a handshake with an origin, unless one was made lately, and waits a little for that.
// connect must report any obstacle to Note.
func (l *Ledger) Survey(ctx context.Context, addr string, connect func(context.Context, string) error) {
	if l.At(addr) != None {
		return
	}
	s, isNew := l.surveyOf(plain(addr))
	if isNew {
		go func() {
			defer close(s.done)
			if connect(context.WithoutCancel(ctx), addr) == nil {
				l.mu.Lock()
				defer l.mu.Unlock()
				s.expires = time.Now().Add(surveyEvery)
			}
		}()
	}
	select {
	case <-s.done:
	case <-time.After(time.Until(s.deadline)):
	}
}

func (l *Ledger) surveyOf(addr string) (s *survey, isNew bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	s = l.surveys[addr]
	if s != nil && now.Before(s.expires) {
		return s, false
	}
	if l.surveys == nil || len(l.surveys) >= maxOrigins {
		l.surveys = map[string]*survey{}
	}
	s = &survey{done: make(chan struct{}), deadline: now.Add(surveyWait), expires: now.Add(surveyRetry)}
	l.surveys[addr] = s
	return s, true
}
