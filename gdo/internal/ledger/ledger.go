// Package ledger is the durable record of purges, which every node keeps and passes on.
//
// Each node numbers its own records. A Vector says how many of each node's a
// ledger has, and every document is stamped with its fetcher's vector. A record
// therefore kills exactly the documents that were fetched without knowing of
// it, whatever the clocks say and whichever way they arrive.
package ledger

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	format = 2
	// MaxRecords is how many records are kept for nodes that are away.
	MaxRecords = 4096
	// MaxPrefix is the longest prefix that can be purged.
	MaxPrefix = 2048
	// MaxExtra bounds the added fields of one record, so that all records fit one message.
	MaxExtra   = 1024
	maxAuthors = 1 << 14
	maxSites   = 64
)

// A Mark is a place in one author's records.
type Mark struct{ Author, Number uint64 }

// A Vector has at most one Mark for each author, sorted. It is immutable.
type Vector []Mark

func (v Vector) find(author uint64) (int, bool) {
	return slices.BinarySearchFunc(v, author, func(m Mark, author uint64) int { return cmp.Compare(m.Author, author) })
}

func (v Vector) get(author uint64) uint64 {
	if i, ok := v.find(author); ok {
		return v[i].Number
	}
	return 0
}

func (v Vector) with(m Mark) Vector {
	i, ok := v.find(m.Author)
	if !ok {
		return slices.Insert(slices.Clone(v), i, m)
	}
	v = slices.Clone(v)
	v[i].Number = max(v[i].Number, m.Number)
	return v
}

// Covers reports whether v has all that other has.
func (v Vector) Covers(other Vector) bool {
	return !slices.ContainsFunc(other, func(m Mark) bool { return v.get(m.Author) < m.Number })
}

// Visit encodes or decodes v.
func (v *Vector) Visit(c *wire.Codec) {
	// Every hit decodes one, and wire.List would move it and c to the heap.
	count := uint64(len(*v))
	wire.Uint(c, &count)
	c.Require(count <= maxAuthors)
	for i := 0; uint64(i) < count && c.Err() == nil; i++ {
		if c.Decoding() {
			*v = append(*v, Mark{})
		}
		(*v)[i].visit(c)
		c.Require(i == 0 || (*v)[i-1].Author < (*v)[i].Author)
	}
}

func (m *Mark) visit(c *wire.Codec) {
	wire.Fixed(c, &m.Author)
	wire.Uint(c, &m.Number)
}

// Name returns the hash of a URL that every cluster agrees on.
func Name(url string) uint64 {
	var buf [256]byte
	sum := sha256.Sum256(append(buf[:0], url...))
	return binary.LittleEndian.Uint64(sum[:])
}

// A Record purges the URL whose Name is Key, or if ByPrefix is set all that start with Prefix.
type Record struct {
	Mark
	// Name is that of the URL, unless the record is ByPrefix.
	Name     uint64
	ByPrefix bool
	Prefix   string
	// Sites are the clusters that it binds: its own, and those linked with that at the time. Nil is its own alone.
	Sites []uint64
	Extra wire.Extra
}

func (r *Record) visit(c *wire.Codec) {
	r.visitFormat1(c)
	wire.List(c, &r.Sites, maxSites, wire.FixedItem)
}

func (r *Record) visitFormat1(c *wire.Codec) {
	r.Mark.visit(c)
	wire.Fixed(c, &r.Name)
	hasExtra := r.Extra != ""
	c.Flags(&r.ByPrefix, &hasExtra)
	c.String(&r.Prefix)
	if hasExtra {
		c.Nested(&r.Extra)
	}
	c.Require(len(r.Prefix) <= MaxPrefix && len(r.Extra) <= MaxExtra)
}

func (r *Record) names(url string, name uint64) bool {
	if r.ByPrefix {
		return strings.HasPrefix(url, r.Prefix)
	}
	return r.Name == name
}

func (r *Record) binds(site uint64) bool { return r.Sites == nil || slices.Contains(r.Sites, site) }

// News is a ledger's vector, with those of its records that the receiver may lack.
type News struct {
	Vector Vector
	// Base is where the records start. What lies between it and the receiver's vector is gone.
	Base    Vector
	Records []Record
}

// Visit encodes or decodes n.
func (n *News) Visit(c *wire.Codec) { n.visit(c, (*Record).visit) }

// Encode returns news as a message of its own.
func (n *News) Encode() []byte { return wire.Encode(n.Visit) }

// DecodeNews reads news that is a message of its own. The records keep the fields that
// this release does not know. Those of the message itself are for its receiver alone, and are skipped.
func DecodeNews(data []byte) (News, error) {
	var news News
	c := wire.Decoder(data)
	news.Visit(&c)
	c.Tail(new(wire.Extra))
	return news, c.End()
}

func (n *News) visit(c *wire.Codec, record func(*Record, *wire.Codec)) {
	n.Vector.Visit(c)
	n.Base.Visit(c)
	wire.List(c, &n.Records, MaxRecords, record)
}

// state is immutable, so readers need no lock.
type state struct {
	News
	missed Vector // records up to here were gone before this node heard them
	// author numbers the records of owner, the node. It is drawn anew if the
	// ledger is lost or the node has a new key, or old numbers would be used again.
	owner, author uint64
	version       uint32
	dropped       dropped
	extra         wire.Extra
}

func (s *state) visit(c *wire.Codec, version uint32) {
	if version == 1 {
		s.News.visit(c, (*Record).visitFormat1)
	} else {
		s.Visit(c)
	}
	s.missed.Visit(c)
	wire.Fixed(c, &s.owner)
	wire.Fixed(c, &s.author)
	extra := s.extra.With(droppedField, s.dropped.encode(s.Base))
	c.Tail(&extra)
	if c.Decoding() {
		s.extra = extra.With(droppedField, nil)
		s.dropped = decodeDropped(extra.Get(droppedField), s.Base)
	}
}

// A Ledger is safe for concurrent use.
type Ledger struct {
	// Site is this cluster. Set it before any use.
	Site uint64

	path    string
	state   atomic.Pointer[state]
	writing sync.Mutex
	// saved describes the file as it was when it last held the state, and is nil if it does not. It is guarded by writing.
	saved os.FileInfo
}

// Vector returns what the ledger has.
func (l *Ledger) Vector() Vector { return l.state.Load().Vector }

// Version changes whenever the ledger does. It is never zero.
func (l *Ledger) Version() uint32 { return l.state.Load().version }

// Add records a purge by this node. The record takes effect even if it cannot be saved.
func (l *Ledger) Add(r Record) (Record, error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	s := *l.state.Load()
	r.Mark = Mark{s.author, s.Vector.get(s.author) + 1}
	s.Vector = s.Vector.with(r.Mark)
	s.Records = append(slices.Clip(s.Records), r)
	return r, l.replace(&s)
}

// NewsFor returns what a ledger at known lacks.
func (l *Ledger) NewsFor(known Vector) News {
	s := l.state.Load()
	lacks := func(r Record) bool { return r.Number > known.get(r.Author) }
	news := News{Vector: s.Vector, Base: s.Base}
	for _, r := range s.Records {
		if lacks(r) {
			news.Records = append(news.Records, r)
		}
	}
	return news
}

// Merge takes in another ledger's news. It returns the new records.
func (l *Ledger) Merge(news News) (added []Record) {
	l.writing.Lock()
	defer l.writing.Unlock()
	s := *l.state.Load()
	missed := false
	for _, m := range news.Base {
		if s.Vector.get(m.Author) < m.Number && len(s.Vector) < maxAuthors {
			s.Vector = s.Vector.with(m)
			s.Base = s.Base.with(m)
			s.missed = s.missed.with(m)
			missed = true
		}
	}
	for _, r := range news.Records {
		if r.Number == s.Vector.get(r.Author)+1 && len(s.Vector) < maxAuthors {
			s.Vector = s.Vector.with(r.Mark)
			added = append(added, r)
		}
	}
	if missed || len(added) > 0 {
		s.Records = slices.Concat(s.Records, added)
		_ = l.replace(&s) // Mend tries again.
	}
	return added
}

func (l *Ledger) replace(s *state) error {
	if excess := len(s.Records) - MaxRecords; excess > 0 {
		s.dropped = s.dropped.with(s.Base, s.Records[:excess])
	}
	for len(s.Records) > MaxRecords {
		s.Base = s.Base.with(s.Records[0].Mark)
		s.Records = s.Records[1:]
	}
	s.version++
	l.state.Store(s)
	return l.save()
}

// A Fate is what the ledger says of a document.
type Fate uint8

// The fates.
const (
	Untouched Fate = iota
	// Unknown means that records which its fetcher had not heard are gone.
	Unknown
	Purged
)

// Judge decides the fate of a document with that stamp. held says that this
// node had it when the records that it has since dropped came in.
func (l *Ledger) Judge(url string, stamp Vector, held bool) Fate {
	s := l.state.Load()
	if stamp.Covers(s.Vector) {
		return Untouched
	}
	name := Name(url)
	for _, r := range s.Records {
		if r.names(url, name) && r.Number > stamp.get(r.Author) && r.binds(l.Site) {
			return Purged
		}
	}
	if !stamp.Covers(s.missed) || !held && !stamp.Covers(s.Base) && s.dropped.mayEnd(name, stamp) {
		return Unknown
	}
	return Untouched
}
