package versions

import (
	"context"
	"slices"

	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Each node that has ever added a record to the ledger takes a place in its vector, and so in the
// stamp of every later document. A short-lived node therefore dictates its records to a scribe,
// which is a lasting one. It adds a record itself only if no scribe takes it.

// dictate has a scribe add a record, and takes in the scribe's news. It reports whether this node has the record then.
func (g *Guard) dictate(ctx context.Context, r ledger.Record) (ledger.Mark, bool) {
	if g.config.Scribes == nil {
		return ledger.Mark{}, false
	}
	scribes := g.config.Scribes()
	i := slices.IndexFunc(scribes, g.config.Peers.Usable)
	if i < 0 || slices.Contains(scribes, g.config.Self) {
		return ledger.Mark{}, false
	}
	news := g.ledger.NewsFor(g.gossip.get(scribes[i]).known)
	dictation := ledger.News{Records: []ledger.Record{r}}
	request := notice.Request{News: &news, Extra: wire.Extra("").With(notice.DictationField, dictation.Encode())}
	reply, err := g.config.Peers.Call(ctx, scribes[i], request, g.patience())
	if err != nil || reply.News == nil {
		return ledger.Mark{}, false
	}
	g.takeNews(scribes[i], *reply.News)
	written, err := ledger.DecodeNews(reply.Extra.Get(notice.DictationField))
	if err != nil || len(written.Vector) != 1 || !g.ledger.Vector().Covers(written.Vector) {
		return ledger.Mark{}, false
	}
	return written.Vector[0], true
}

// takeDictation adds the record that a request dictates, if there is one. Once that is on disk, the reply has its mark.
func (g *Guard) takeDictation(request *notice.Request, reply *notice.Reply) {
	dictation, err := ledger.DecodeNews(request.Extra.Get(notice.DictationField))
	if err != nil || len(dictation.Records) != 1 {
		return
	}
	r, err := g.recordHere(dictation.Records[0])
	if err != nil {
		return
	}
	written := ledger.News{Vector: ledger.Vector{r.Mark}}
	reply.Extra = reply.Extra.With(notice.DictationField, written.Encode())
}
