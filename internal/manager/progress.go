package manager

import (
	"github.com/dcc-cache/dcc/internal/traffic"
)

// watchStored lists the candidate's body among the node's downloads until end is called, unless it is all here.
// fetching says that it is this request's own fetch.
func (x *exchange) watchStored(fetching bool) (end func()) {
	body, imported := x.lookup.candidate.Body, x.lookup.candidate.imported
	if body.Intact() {
		return func() {}
	}
	return x.watch(uint64(body.Addr()), func() traffic.Progress {
		held, sparse := body.Held()
		senders := body.Senders()
		// Only a sparse body can change its source, and only of that does the shared memory know the sources outside.
		ownFetch := fetching && !sparse
		return traffic.Progress{
			// The client has more than the node holds if the disk has no room for all.
			Bytes: max(held, x.client.bytes.Load()), Size: body.Size(), FromPeers: senders.Peers,
			FromOrigin: senders.Outside || ownFetch && !imported, FromSite: senders.Secondhand || ownFetch && imported,
		}
	})
}

// watchRelayed is watchStored for a reply that is passed on. A live stream is no download.
func (x *exchange) watchRelayed() (end func()) {
	size, fromSite := x.reply.size, x.reply.fromSite
	if x.reply.arrived || x.reply.isStream() {
		return func() {}
	}
	return x.watch(0, func() traffic.Progress {
		return traffic.Progress{Bytes: x.client.bytes.Load(), Size: size, FromOrigin: !fromSite, FromSite: fromSite}
	})
}

func (x *exchange) watch(body uint64, progress func() traffic.Progress) (end func()) {
	return x.m.config.Traffic.WatchDownload(traffic.Request{Client: clientOf(x.request.raw), URL: x.request.key.text}, body, progress)
}
