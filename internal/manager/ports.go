package manager

import (
	"context"
	"net"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/link/relais"
)

// A Directory is what the manager needs of a gdo.Directory.
type Directory interface {
	Finder
	Versions
	// Inspect serves `dcc explain`, and Note shares the learned lifetimes.
	Inspect(ctx context.Context, url string) ([]gdo.Copy, error)
	Note(ctx context.Context, number uint16, change func(old []byte) []byte) error
}

// A Finder finds stored documents, and says which nodes they could have come from.
type Finder interface {
	Glance(q *gdo.Query) (head, body []byte, resident time.Duration)
	Held(q *gdo.Query) *gdo.Document
	Search(q *gdo.Query, held *gdo.Document) *gdo.Search
	Company(limit int) (company []dsm.NodeID, away bool)
}

// Versions hears of whatever makes stored documents outdated.
type Versions interface {
	Invalidate(ctx context.Context, url string, local bool) (update bool)
	Purge(ctx context.Context, url string, byPrefix bool) ([]dsm.NodeID, error)
	Saw(url string, label gdo.Label)
	SawPrivate(k gdo.Coherence)
	Resume(token []byte) (*gdo.Session, error)
}

// An Origin is what the manager needs of an ifrontend.Client.
type Origin interface {
	Fetch(request *http.Request) (*ifrontend.Response, error)
	Dial(ctx context.Context, addr string) (net.Conn, error)
	IsLocal(host string) bool
	Close()
}

// Sites is what the manager needs of link.Links.
type Sites interface {
	Leads(url, host string, all bool) []link.Lead
	Fetch(ctx context.Context, site relais.Site, order link.Order, wait time.Duration) *link.Parcel
	// TimeHead and TimeBody say how fast an origin is, so that a site is asked only if it is faster.
	TimeHead(host string, took time.Duration)
	TimeBody(host string, size int64, took time.Duration)
}
