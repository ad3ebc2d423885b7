package herd

import (
	"bytes"
	"context"
	"crypto/sha1" //nolint:gosec // BitTorrent names its pieces by SHA-1
	"encoding/binary"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/internal/herd/lan"
)

const (
	aria2       = "aria2c"
	trackerPort = 6969
	peerPort    = 6881
	pieceSize   = 256 << 10
	torrentName = "image"
)

// HasBitTorrent reports whether aria2 is installed.
func HasBitTorrent() bool {
	_, err := exec.LookPath(aria2)
	return err == nil
}

// BitTorrent has all machines get the file with aria2, from each other and from a seed on the origin's host.
// The clock starts when every aria2 is running and has called the tracker.
func (s Setup) BitTorrent(ctx context.Context) (Result, error) {
	return inRoom(ctx, s, func(ctx context.Context, r *room) (result Result, err error) {
		w := &swarm{room: r, body: noise(torrentName, r.Size), tracker: &tracker{expected: r.Machines + 1, opened: make(chan struct{})}}
		if err := w.seed(ctx); err != nil {
			return result, err
		}
		result.Times = make([]time.Duration, r.Machines)
		before := readProcessors()
		result.Copies, err = r.copiesDuring(ctx, func() error {
			err := w.download(ctx, result.Times)
			result.Load = readProcessors().loadSince(before)
			return err
		})
		return result, err
	})
}

// A swarm is the aria2 processes of one torrent.
type swarm struct {
	room    *room
	body    []byte
	tracker *tracker
}

func (w *swarm) torrentPath() string { return filepath.Join(w.room.dir, "image.torrent") }

// metainfo returns the torrent file (BEP 3).
func (w *swarm) metainfo() []byte {
	var hashes []byte
	for piece := range slices.Chunk(w.body, pieceSize) {
		hash := sha1.Sum(piece) //nolint:gosec // as the protocol says
		hashes = append(hashes, hash[:]...)
	}
	announce := fmt.Sprintf("http://%s:%d/announce", w.room.origin.host.IP, trackerPort)
	return fmt.Appendf(nil, "d8:announce%d:%s4:infod6:lengthi%de4:name%d:%s12:piece lengthi%de6:pieces%d:%see",
		len(announce), announce, len(w.body), len(torrentName), torrentName, pieceSize, len(hashes), hashes)
}

// seed starts the tracker and the seed.
func (w *swarm) seed(ctx context.Context) error {
	r := w.room
	if err := os.WriteFile(w.torrentPath(), w.metainfo(), 0o600); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(r.dir, torrentName), w.body, 0o600); err != nil {
		return err
	}
	if err := r.serve(r.origin.host, trackerPort, w.tracker); err != nil {
		return err
	}
	seed, err := r.start(r.origin.host, "seed", w.command(ctx, r.dir, "--bt-seed-unverified"))
	if err != nil {
		return err
	}
	for w.tracker.count() == 0 {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-seed.ended: // also when ctx ends
			return seed.failure()
		}
	}
	return nil
}

// command returns an aria2 that goes on seeding, and finds peers only by the tracker and by asking those.
func (w *swarm) command(ctx context.Context, dir string, flags ...string) *exec.Cmd {
	common := []string{
		"--no-conf", "--dir=" + dir, "--seed-ratio=0", "--file-allocation=none", fmt.Sprint("--listen-port=", peerPort),
		"--enable-dht=false", "--enable-dht6=false", "--bt-enable-lpd=false", "--disable-ipv6",
	}
	return w.room.command(ctx, aria2, slices.Concat(common, flags, []string{w.torrentPath()})...)
}

// download starts an aria2 on each machine, and fills in their times.
func (w *swarm) download(ctx context.Context, times []time.Duration) error {
	var group errgroup.Group
	var finished []chan time.Time
	var peers []*process
	for _, m := range w.room.machines {
		peer, done, err := w.join(ctx, m.host, m.name, m.dataDir())
		if err != nil {
			return err
		}
		peers = append(peers, peer)
		finished = append(finished, done)
	}
	for i, m := range w.room.machines {
		group.Go(func() error {
			select {
			case at := <-finished[i]:
				times[i] = at.Sub(w.tracker.start())
				w.room.event(fmt.Sprintf("%s: done after %.2f s", m.name, times[i].Seconds()))
				return nil
			case <-peers[i].ended: // also when ctx ends
				return peers[i].failure()
			}
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for _, m := range w.room.machines {
		got, err := os.ReadFile(filepath.Join(m.dataDir(), torrentName))
		if err != nil {
			return err
		}
		if !bytes.Equal(got, w.body) {
			return fmt.Errorf("aria2 on %s: %w", m.name, errWrongBytes)
		}
	}
	return nil
}

// join starts one downloader. The channel gets the time at which it has the whole file.
func (w *swarm) join(ctx context.Context, host *lan.Host, name, dir string) (*process, chan time.Time, error) {
	// A quiet aria2 prints nothing itself, so the first output is that of the command which it runs on completion.
	cmd := w.command(ctx, dir, "--quiet", "--on-bt-download-complete=echo", "--log=/dev/stderr", "--log-level=notice")
	done := make(firstOutput, 1)
	cmd.Stdout = done
	peer, err := w.room.start(host, name, cmd)
	return peer, done, err
}

// firstOutput gets the time at which something is first written to it.
type firstOutput chan time.Time

func (f firstOutput) Write(p []byte) (int, error) {
	select {
	case f <- time.Now():
	default:
	}
	return len(p), nil
}

// A tracker introduces the peers to each other. It holds back its replies until all the expected peers have called.
type tracker struct {
	expected int
	opened   chan struct{}

	mu       sync.Mutex
	peers    []netip.Addr
	openedAt time.Time
}

func (t *tracker) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.peers)
}

// start returns the time of the first replies.
func (t *tracker) start() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.openedAt
}

// register notes a peer, and returns those that called before it first did.
func (t *tracker) register(peer netip.Addr) []netip.Addr {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.Contains(t.peers, peer) {
		t.peers = append(t.peers, peer)
		if len(t.peers) == t.expected {
			t.openedAt = time.Now()
			close(t.opened)
		}
	}
	return slices.Clone(t.peers[:slices.Index(t.peers, peer)])
}

func (t *tracker) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	// Each peer calls those before it, so that every pair has exactly one connection.
	var compact []byte
	for _, peer := range t.register(caller.Addr()) {
		compact = binary.BigEndian.AppendUint16(append(compact, peer.AsSlice()...), peerPort)
	}
	select {
	case <-t.opened:
		_, _ = fmt.Fprintf(w, "d8:intervali60e5:peers%d:%se", len(compact), compact)
	case <-r.Context().Done():
	}
}
