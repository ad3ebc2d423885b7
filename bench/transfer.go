package bench

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/bench/internal/rig"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/ca"
)

// transfer compares a large peer hit with the least that any encrypted copy must do.
func (r *run) transfer() error {
	size, rounds := int64(r.size(1<<30, 8<<20)), r.size(5, 1)
	r.Title = "A large document from a peer"
	r.Method = fmt.Sprintf("%d MiB from one node through another, which stores it, to a client. Beside it, the same bytes from memory over bare TLS between two processes. %d rounds.", size>>20, rounds)
	origin, err := r.rig.Origin(0, 0)
	if err != nil {
		return err
	}
	nodes, err := r.rig.Cluster(r.ctx, 2, "--copies", "1")
	if err != nil {
		return err
	}
	var peer, bare, ratios []float64
	r.expect(rounds)
	for round := range rounds {
		var f rig.Fetch
		for _, node := range nodes {
			f, err = node.Get(r.ctx, origin.URL(fmt.Sprint(round), size))
			if err != nil {
				return err
			}
		}
		if !strings.Contains(f.CacheStatus, "hit; detail=peer") {
			return errors.New("the document was not stored: is the disk full?")
		}
		if _, err := admin.Purge.Call(r.ctx, nodes[0].Dir, admin.PurgeRequest{ByPrefix: true}); err != nil {
			return err
		}
		took, err := r.bareCopy(nodes[0].Dir, size)
		if err != nil {
			return err
		}
		peer, bare = append(peer, float64(size>>20)/f.Took.Seconds()), append(bare, float64(size>>20)/took.Seconds())
		ratios = append(ratios, peer[round]/bare[round])
		r.step()
	}
	r.AddHeadline("from a peer", "MiB/s", peer...)
	r.Add("bare TLS copy", "MiB/s", bare...)
	r.AddHeadline("peer to bare", "ratio", ratios...)
	return nil
}

// bareCopy times reading size bytes from a process that runs Send.
func (r *run) bareCopy(dir string, size int64) (time.Duration, error) {
	authority, err := ca.Open(dir)
	if err != nil {
		return 0, err
	}
	sender := exec.CommandContext(r.ctx, r.Program, "bench", "send", dir, fmt.Sprint(size)) //nolint:gosec // dcc itself
	out, err := sender.StdoutPipe()
	err = errors.Join(err, sender.Start())
	if err != nil {
		return 0, err
	}
	defer func() { _, _ = sender.Process.Kill(), sender.Wait() }()
	var addr string
	if _, err := fmt.Fscanln(out, &addr); err != nil {
		return 0, err
	}
	roots, start := x509.NewCertPool(), time.Now()
	roots.AppendCertsFromPEM(authority.PEM())
	conn, err := tls.Dial("tcp", addr, &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13})
	if err != nil {
		return 0, err
	}
	err = errors.Join(rig.Drain(conn, size), conn.Close())
	return time.Since(start), err
}

// Send is the other process of the bare copy. It prints its address, and sends
// size bytes to the first caller, under a certificate from the CA in dir.
func Send(out io.Writer, dir string, size int64) error {
	authority, err := ca.Open(dir)
	if err != nil {
		return err
	}
	certificate, err := authority.Certificate("127.0.0.1")
	if err != nil {
		return err
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{*certificate}, MinVersion: tls.VersionTLS13})
	if err != nil {
		return err
	}
	_, _ = fmt.Fprintln(out, listener.Addr())
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	for block := rig.Filler(); size > 0 && err == nil; size -= int64(len(block)) {
		_, err = conn.Write(block[:min(size, int64(len(block)))])
	}
	return errors.Join(err, conn.Close(), listener.Close())
}
