package httpcache

import (
	"math"
	"time"

	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// storedFormat is the first byte of an encoded Stored. Format 1 ends after the fields.
const storedFormat = 2

// These are in a Stored's extra. A node at the first level cannot read such a reply, and so passes over it, as it should.
const (
	witnessesField wire.Field = 1
	fragmentField  wire.Field = 2
	borrowedField  wire.Field = 3
	signatureField wire.Field = 4
)

// MaxWitnesses bounds Stored.Witnesses.
const MaxWitnesses = 3

// A Basis is what a lifetime rests on.
type Basis uint8

// The bases. The numbers are stored.
const (
	Explicit Basis = iota
	NoBasis
	ByRule
	Unchanging
	Estimated
	Sequential
)

// Stored is a reply's head, with all that the rules decided when it arrived.
type Stored struct {
	Status int
	// InitialAge is its age on arrival (§4.2.3).
	InitialAge, Lifetime time.Duration
	// WhileRevalidating and IfError are the windows of RFC 5861.
	WhileRevalidating, IfError time.Duration
	// Heuristic says that the lifetime is not the origin's.
	Heuristic bool
	// NoCache needs the origin's approval for every use, and NoStale for any once stale.
	NoCache, NoStale   bool
	Immutable, Guarded bool
	// Selector names the request fields that it varies on.
	Selector string
	Fields   Fields

	Basis Basis
	// Unchanged is how long before its Date it had last changed, if that is known.
	Unchanged time.Duration
	// The rest is for the caller of Admit to fill in. Class and Accuracy are of an estimated lifetime.
	Class    accuracy.Class
	Accuracy float64
	Rules    string
	// Refresh says that it may be prefetched.
	Refresh bool
	// Hidden keeps it from linked sites. Slot tells its variant to them, and is zero if they cannot ask for that.
	Hidden bool
	Slot   uint32
	// Witnesses, if there are any, are the only nodes that were together when it came over a
	// network that nothing vouches for. Any other node has the origin confirm it first.
	Witnesses []uint64
	// Fragment, if it exists, is all of the body that there will ever be.
	Fragment Fragment
	// Borrowed says that the body was found by its hash, and came under another name. This origin must not write into it.
	Borrowed bool
	// Signature, if not zero, is a keyed hash of the signed URL that the origin has last accepted for it.
	Signature uint64

	// extra has the fields that a later release has added.
	extra wire.Extra
}

func (s *Stored) visit(c *wire.Codec) {
	format := uint8(storedFormat)
	wire.Uint(c, &format)
	wire.Int(c, &s.Status)
	c.Require(format >= 1 && format <= storedFormat && s.Status >= 200 && s.Status <= 999)
	for _, d := range [...]*time.Duration{&s.InitialAge, &s.Lifetime, &s.WhileRevalidating, &s.IfError} {
		wire.Int(c, d)
	}
	for _, flag := range [...]*bool{&s.Heuristic, &s.NoCache, &s.NoStale, &s.Immutable, &s.Guarded} {
		c.Bool(flag)
	}
	c.View(&s.Selector)
	c.View((*string)(&s.Fields))
	if format == 1 {
		return
	}
	wire.Uint(c, &s.Basis)
	wire.Int(c, &s.Unchanged)
	c.View(&s.Rules)
	wire.Uint(c, &s.Slot)
	c.Flags(&s.Refresh, &s.Hidden)
	if s.Basis == Estimated {
		s.Class.Visit(c)
		bits := math.Float64bits(s.Accuracy)
		wire.Fixed(c, &bits)
		s.Accuracy = math.Float64frombits(bits)
	}
	s.visitExtra(c)
}

func (s *Stored) visitExtra(c *wire.Codec) {
	if c.Decoding() {
		c.Tail(&s.extra)
	}
	if c.Decoding() && s.extra == "" { // as on nearly every hit
		return
	}
	fields := [...]struct {
		number wire.Field
		isSet  bool
		visit  func(*wire.Codec)
	}{
		{witnessesField, len(s.Witnesses) > 0, func(c *wire.Codec) { wire.List(c, &s.Witnesses, MaxWitnesses, wire.FixedItem) }},
		{fragmentField, s.Fragment.Exists(), s.Fragment.visit},
		{borrowedField, s.Borrowed, func(c *wire.Codec) { c.Bool(&s.Borrowed) }},
		{signatureField, s.Signature != 0, func(c *wire.Codec) { wire.Fixed(c, &s.Signature) }},
	}
	extra := s.extra
	for _, field := range fields {
		if !c.Decoding() && field.isSet {
			extra = extra.With(field.number, wire.Encode(field.visit))
		}
		if value := s.extra.Get(field.number); c.Decoding() && value != nil {
			decoder := wire.Decoder(value)
			field.visit(&decoder)
			c.Require(decoder.End() == nil)
			s.extra = s.extra.With(field.number, nil)
		}
	}
	if !c.Decoding() {
		c.Tail(&extra)
	}
}

// Encode returns the bytes to keep.
func (s *Stored) Encode() []byte {
	c := wire.Encoder(nil)
	s.visit(&c)
	return c.Buffer()
}

// Decode undoes Encode. data must never change afterwards.
func (s *Stored) Decode(data []byte) error {
	c := wire.Decoder(data)
	s.visit(&c)
	if s.Basis == Estimated {
		s.Lifetime = s.LimitGuess(s.Lifetime) // an earlier release may have stored it
	}
	return c.End()
}

// Age returns the age of a reply that has been in the cluster for resident.
// That is negative if the clock was set back across a restart, and then the age is unknown.
func (s *Stored) Age(resident time.Duration) time.Duration {
	if resident < -time.Second {
		return forever
	}
	return min(s.InitialAge+min(max(resident, 0), forever), forever)
}

// A Verdict says what a stored reply is good for.
type Verdict uint8

// The verdicts.
const (
	// Serve it.
	Serve Verdict = iota
	// ServeAndRefresh serves it stale, and validates it in the background.
	ServeAndRefresh
	// Stale needs the origin, by the reply's own terms.
	Stale
	// Refused is fresh, but the request wants the origin asked.
	Refused
)

// Judge decides whether s, at an age, answers a request without the origin (§4.2, §5.2.1).
// merged says that s arrived while the request waited for it, so that the
// origin's slowness does not count against it.
func (s *Stored) Judge(r *Request, age time.Duration, merged bool) Verdict {
	if s.NoCache || s.Heuristic && r.Personal {
		return Stale
	}
	left := s.Lifetime - age
	fresh := left > 0 || merged && s.Lifetime > 0
	tooOld := r.MaxAge != Absent && (age > r.MaxAge || r.MaxAge == 0) && (!fresh || !s.Immutable) // RFC 8246
	refused := r.NoCache || tooOld || r.MinFresh != Absent && left < r.MinFresh
	switch {
	case fresh && refused:
		return Refused
	case fresh:
		return Serve
	case refused || s.NoStale:
		return Stale
	case -left < s.WhileRevalidating && (r.MaxAge == Absent || r.MaxStale != Absent):
		return ServeAndRefresh
	case -left <= r.MaxStale:
		return Serve
	}
	return Stale
}

// ServesUnreachable reports whether s may stand in for an origin that gives no reply (§4.2.4).
func (s *Stored) ServesUnreachable(age time.Duration) bool {
	return !s.NoStale || age < s.Lifetime || s.IsKeptForOutage()
}

// ServesInsteadOf reports whether s may stand in for an error from the origin (RFC 5861 §4).
func (s *Stored) ServesInsteadOf(status int, r *Request, age time.Duration) bool {
	if s.IsKeptForOutage() {
		return IsOutage(status)
	}
	window := max(s.IfError, r.StaleIfError)
	return isServerFailure(status) && window > 0 && age-s.Lifetime <= window && s.ServesUnreachable(age)
}
