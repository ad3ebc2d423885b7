package link

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A site's nodes may run different releases, so a level holds only for the connection that it was named on.
// The node that dials names its level in a frame that a node at wire.FirstLevel accepts and makes nothing of.
// A later node answers with its own level, and one at wire.FirstLevel answers as it always has.

// introduction returns the first call on a directoryChannel, and the answer to it.
// A manager ignores a message that has no session, so its Ack is free to hold the level.
func introduction(level wire.Level) call {
	return call{Message: relais.Message{Ack: uint64(level)}}
}

// level returns the level that an introduction names. Any other call names none, which means wire.FirstLevel.
func (k *call) level() wire.Level {
	if k.Now.Session != 0 {
		return wire.FirstLevel
	}
	return asLevel(k.Ack)
}

const levelAgent = "dcc-level/"

// probe returns the order that tests a fetchChannel. It has no URL, so its header is free to hold the level.
func probe(level wire.Level) Order {
	return Order{Header: http.Header{"User-Agent": {levelAgent + strconv.Itoa(int(level))}}}
}

// level returns the level that a probe names.
func (o *Order) level() wire.Level {
	digits, named := strings.CutPrefix(o.Header.Get("User-Agent"), levelAgent)
	number, err := strconv.ParseUint(digits, 10, 16)
	if !named || err != nil {
		return wire.FirstLevel
	}
	return asLevel(number)
}

// levelField is in the extra of the Parcel that answers a probe.
const levelField wire.Field = 1

// probeAnswer returns the answer to a probe that has named a level.
func probeAnswer(level wire.Level) *Parcel {
	value := wire.Encode(func(c *wire.Codec) { wire.Uint(c, &level) })
	return &Parcel{extra: wire.Extra("").With(levelField, value)}
}

// level returns the level that the answer to a probe names.
func (p *Parcel) level() wire.Level {
	var number uint64
	c := wire.Decoder(p.extra.Get(levelField))
	wire.Uint(&c, &number)
	return asLevel(number)
}

// asLevel takes a number that cannot be a level for the first.
func asLevel(number uint64) wire.Level {
	if uint64(wire.Level(number)) != number {
		return wire.FirstLevel
	}
	return max(wire.Level(number), wire.FirstLevel)
}

// setLevel records for Status the level that a node of a site has named.
func (l *Links) setLevel(id relais.Site, level wire.Level) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s := l.sites[id]; s != nil {
		s.level = level
	}
}

// memberLevel returns the level of a node of this site.
func (l *Links) memberLevel(id dsm.NodeID) wire.Level {
	switch {
	case id == l.config.Self:
		return wire.OwnLevel
	case l.config.Level == nil:
		return wire.FirstLevel
	default:
		return l.config.Level(id)
	}
}

// encodedFor returns a visit that leaves out the fields which a node at that level would refuse.
func encodedFor(level wire.Level, visit func(*wire.Codec)) func(*wire.Codec) {
	return func(c *wire.Codec) {
		c.EncodeFor(level)
		visit(c)
	}
}
