// Package gdo is the Global Directory of Objects: a hash table of URLs in
// shared memory, and the documents that its entries point to.
//
// A document is two sealed extents: a head, which the directory's user fills
// as it likes, and a body. An entry names them and the nodes that hold them.
// Each node also indexes what it holds itself, so a local hit needs no lock
// and no message, and the table can be rebuilt from the holders.
//
// Entries are hints, with one exception: a node that holds or is fetching a
// document is listed for it, so that an invalidation reaches it.
package gdo

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// Config describes one node's part of the directory.
type Config struct {
	Self dsm.NodeID
	// Memory is for the directory alone, which sets its hooks.
	Memory *dsm.Node
	// Notices connects the directories of the nodes.
	Notices dsm.Transport
	// Seed is the cluster's seed for hashing URLs.
	Seed uint64
	// Timeout is the most that one Search or Invalidate waits on locks and silent peers.
	Timeout time.Duration
	// Copies is how many nodes should hold each document, where there is room.
	Copies int
	// Ledger is the file that keeps purges across restarts. Without it they stay in memory.
	Ledger string
	// Thresholds is the file that keeps reads monotonic across restarts.
	Thresholds string
	// Members lists the cluster's nodes, up or not, in a new slice. The default is those that are up. It must not block.
	Members func() []dsm.NodeID
	// Site is the ID of this cluster, and Linked, if set, lists those that its purges bind too.
	Site   uint64
	Linked func() []uint64
	// Accuracy, if set, estimates how likely a document is to be current, for eviction to weigh.
	Accuracy func(head []byte, resident time.Duration) float64
}

// A Directory is safe for concurrent use.
type Directory struct {
	config     Config
	memory     *dsm.Node
	table      *table.Table
	post       *notice.Post
	chores     *chores
	ledger     *ledger.Ledger
	relay      relay
	thresholds *threshold.Set
	// run tells this start of the node from others.
	run uint64
	// cluster marks the documents that this cluster has fetched itself.
	cluster  uint32
	bases    bases
	order    order
	lazy     lazyNotices
	unstable chan struct{} // says that thresholds are piling up
	audits   audits
	started  chan struct{} // closes after the first audit
	spread   spread
	contact  contact

	// mu is never held across a wait. It is taken inside a shard's lock.
	mu       sync.RWMutex
	held     holdings
	searches map[uint64][]*Search
	flights  map[flightKey]*flight
	withheld recentKeys

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open indexes the documents that Memory kept, and registers them in the background.
func Open(config Config) (*Directory, error) {
	purges, err := ledger.Open(config.Ledger, config.Self)
	if err != nil {
		return nil, err
	}
	purges.Site = config.Site
	thresholds, err := threshold.Open(config.Thresholds)
	if err != nil {
		return nil, err
	}
	if config.Members == nil {
		config.Members = config.Memory.Live
	}
	d := &Directory{
		thresholds: thresholds, run: rand.Uint64(), unstable: make(chan struct{}, 1), order: order{learned: 1},
		config: config, memory: config.Memory, table: table.New(config.Memory), chores: newChores(), ledger: purges,
		relay: newRelay(), started: make(chan struct{}), audits: audits{wanted: make(chan struct{}, 1)}, spread: newSpread(),
		held: newHoldings(), searches: map[uint64][]*Search{}, flights: map[flightKey]*flight{},
	}
	d.ctx, d.stop = context.WithCancel(context.Background())
	d.cluster = uint32(d.keyOf(0)) | 1
	d.load()
	d.memory.SetHooks(dsm.Hooks{Evict: d.evict, Reset: func(shard uint8) {
		d.chores.reset(shard)
		d.audits.want()
	}})
	d.post = notice.Start(notice.Config{Transport: config.Notices, Timeout: config.Timeout, IsLive: d.isLive, Answer: d.answer})
	for shard := range dsm.Shards {
		d.chores.reset(uint8(shard))
	}
	d.workers.Go(func() {
		d.catchUp() // or it would list what has been purged
		for range choreWorkers {
			d.spawn(d.doChores)
		}
		d.spawn(d.makeCopies)
		d.spawn(d.keepRoom)
		d.spawn(d.keepMending)
		d.spawn(d.keepReclaiming)
		d.spawn(func() {
			_ = d.memory.Ready(d.ctx)
			d.audit()
			close(d.started)
			d.keepAuditing()
		})
		d.keepWatch()
	})
	return d, nil
}

func (d *Directory) answer(from dsm.NodeID, request *notice.Request) (reply notice.Reply) {
	d.contact.hear()
	for _, n := range request.Notices {
		d.hear(n)
	}
	if request.News != nil {
		d.takeNews(from, *request.News)
		reply.News = new(d.ledger.NewsFor(request.News.Vector))
	}
	if request.Started {
		d.audits.want() // it may have died with notices for this node
	}
	if request.Audit != nil {
		reply.Listed, reply.Audited = d.listedFor(from, request.Audit)
	}
	if request.Offer != nil {
		reply.Holders = d.consider(*request.Offer)
		reply.Free, reply.Room, reply.Coldest = d.summary()
	}
	if request.Census != nil {
		reply.Tenures = d.census(request.Census)
	}
	if request.Pull != nil {
		reply.Thresholds, reply.Next = d.raisedSince(*request.Pull)
	}
	return reply
}

// Close stops the background work. The documents stay in Memory.
func (d *Directory) Close() error {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.chores.close()
	err := d.post.Close()
	d.workers.Wait()
	_ = d.thresholds.Close() // a failing disk is no failure to stop
	return err
}

// Settle waits until the table says what this node holds.
func (d *Directory) Settle(ctx context.Context) error {
	select {
	case <-d.started:
	case <-ctx.Done():
	}
	return d.chores.wait(ctx)
}

// Thresholds returns how many versions the node remembers until they are stable.
func (d *Directory) Thresholds() int { return d.thresholds.Len() }

// Len returns the number of documents on this node.
func (d *Directory) Len() int {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.held.count()
}

func (d *Directory) key(url string) uint64 { return d.keyOf(Name(url)) }

// keyOf seeds a name, so that nobody outside the cluster can choose where in the table a URL goes.
func (d *Directory) keyOf(name uint64) uint64 {
	var both [16]byte
	binary.LittleEndian.PutUint64(both[:], d.config.Seed)
	binary.LittleEndian.PutUint64(both[8:], name)
	return xxhash.Sum64(both[:])
}

func (d *Directory) isLive(id dsm.NodeID) bool { return slices.Contains(d.memory.Live(), id) }

// spawn runs work in a goroutine that Close waits for.
func (d *Directory) spawn(work func()) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.ctx.Err() == nil {
		d.workers.Go(work)
	}
}

// edit runs change on the entries of each key, all of one shard, under its lock.
// It does not wait for the home to accept the changes.
func (d *Directory) edit(ctx context.Context, keys []uint64, change func(*listing)) (*edited, error) {
	d.audits.needed.Store(true)
	tx, err := d.table.Begin(ctx, keys...)
	if err != nil {
		return nil, err
	}
	var listings []*listing
	live := d.memory.Live()
	for _, key := range keys {
		l := &listing{key: key, self: d.config.Self, live: live, tx: tx, entries: decodeEntries(tx.Get(key))}
		l.retireOrphans()
		change(l)
		tx.Put(key, encodeEntries(slices.DeleteFunc(l.entries, func(e entry) bool { return len(e.holders) == 0 })))
		listings = append(listings, l)
	}
	done := &edited{Tx: tx}
	err = tx.Commit()
	for _, l := range listings {
		for _, gone := range l.changed {
			done.receipts = append(done.receipts, d.tell(gone.holders, notice.Notice{Kind: notice.Probe, Key: l.key, Head: gone.head})...)
		}
		for _, e := range l.lapsed {
			done.receipts = append(done.receipts, d.tellOutdated(l.key, e)...)
		}
	}
	return done, err
}

// edited is a committed edit, with the receipts of the notices that it has caused.
type edited struct {
	*table.Tx
	receipts []*notice.Receipt
}

var errAbandoned = errors.New("gdo: the fetch was given up")
