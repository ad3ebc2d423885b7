// Package trust tells whether a client of the proxy has the node's CA, so that one without it can be tunnelled.
//
// A TLS client cannot be asked, and one that is sent a certificate that it does not trust fails. So the judge goes by the
// client's process if it can see that, and otherwise by its User-Agent. It also remembers who has refused.
package trust

import (
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// rememberFor is how long a client that has refused is tunnelled before it is tried again.
	rememberFor = time.Hour
	// rememberBriefly is for a first refusal among clients that may well have the CA: others of its kind, or the same once
	// its user has seen the error.
	rememberBriefly = time.Minute
	maxKinds        = 4096
)

// A Judge is safe for concurrent use.
type Judge struct {
	authority func() []byte
	logger    *slog.Logger
	finder    finder

	mu      sync.Mutex
	records map[kind]record
}

// A kind is a hash of what clients that trust the same roots have in common.
type kind [sha256.Size]byte

// A record is what the clients of one kind have done.
type record struct {
	hasAccepted bool
	// tunnelUntil is zero unless the last one has refused.
	tunnelUntil time.Time
	isLogged    bool
}

// NewJudge takes a function that returns the CA as PEM.
func NewJudge(authority func() []byte, logger *slog.Logger) *Judge {
	return &Judge{authority: authority, logger: logger, records: map[kind]record{}}
}

// Trusts is for bfrontend.Config.
func (j *Judge) Trusts(connect *http.Request, hello *tls.ClientHelloInfo) (trusts bool, learn func(error)) {
	c := j.identify(connect)
	k := c.kind(hello)
	if j.hasRefused(k) {
		j.logOnce(k, c, connect, "it has refused the node's CA")
		return false, nil
	}
	if !c.isExpectedToTrust() {
		j.logOnce(k, c, connect, "it lacks the node's CA")
		return false, nil
	}
	isSeen, isFromDCC := c.process != nil, c.isFromDCC()
	return true, func(outcome error) { j.learn(k, outcome, isSeen, isFromDCC) }
}

func (j *Judge) identify(connect *http.Request) *client {
	remote, _ := netip.ParseAddrPort(connect.RemoteAddr)
	c := &client{address: remote.Addr().Unmap(), agent: connect.UserAgent(), authority: newAuthority(j.authority())}
	socket, ok := connect.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if !ok {
		return c
	}
	local := socket.AddrPort()
	c.proxyPort = local.Port()
	c.isLocal = c.address.IsLoopback() || c.address == local.Addr().Unmap()
	if c.isLocal {
		c.process = j.finder.find(remote, local)
	}
	return c
}

func (j *Judge) hasRefused(k kind) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return time.Now().Before(j.records[k].tunnelUntil)
}

func (j *Judge) update(k kind, change func(*record)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	r, isKnown := j.records[k]
	if !isKnown && len(j.records) >= maxKinds {
		clear(j.records)
	}
	change(&r)
	j.records[k] = r
}

// learn takes an alert as a refusal. Some programs only hang up, but so do those that merely look at a certificate or open a
// spare connection. So that counts only for a program that dcc itself sent here, and that has never sent a request.
func (j *Judge) learn(k kind, outcome error, isSeen, isFromDCC bool) {
	j.update(k, func(r *record) {
		switch {
		case outcome == nil:
			*r = record{hasAccepted: true}
		case !errors.Is(outcome, io.EOF) || isFromDCC && !r.hasAccepted:
			r.refuse(isSeen)
		}
	})
}

func (r *record) refuse(isSeen bool) {
	now := time.Now()
	if now.Before(r.tunnelUntil) {
		// It had several connections open.
		return
	}
	period := rememberFor
	if r.tunnelUntil.IsZero() && (r.hasAccepted || !isSeen) {
		period = rememberBriefly
	}
	r.tunnelUntil, r.isLogged = now.Add(period), false
}

func (j *Judge) logOnce(k kind, c *client, connect *http.Request, reason string) {
	var isLogged bool
	j.update(k, func(r *record) { isLogged, r.isLogged = r.isLogged, true })
	if !isLogged {
		j.logger.Info("a client's HTTPS passes uncached, because "+reason, "client", c.name(), "host", connect.URL.Hostname(),
			"remedy", "run it under `dcc exec`, or run `sudo dcc setup`")
	}
}

// kind has the cipher suites because many programs send no User-Agent, and those tell their TLS libraries apart.
func (c *client) kind(hello *tls.ClientHelloInfo) kind {
	suites := slices.DeleteFunc(slices.Clone(hello.CipherSuites), isGrease)
	text := fmt.Appendf(nil, "%s %q %x %q", c.address, c.agent, suites, hello.SupportedProtos)
	switch {
	case c.isFromDCC():
		text = fmt.Appendf(text, "%q %q %q", c.process.executable, c.process.script(), c.process.tlsOptions())
	case c.process != nil:
		// Its user may be trying one setting after another.
		text = fmt.Appendf(text, "%q %q", c.process.args, c.process.environment)
	}
	return sha256.Sum256(text)
}

// isGrease is true of the values that a client picks at random (RFC 8701).
func isGrease(value uint16) bool { return value&0x0f0f == 0x0a0a }
