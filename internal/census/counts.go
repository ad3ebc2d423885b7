// Package census lets a node learn how the other members are doing, for its dashboard.
// Members tell each other counts only, and never who asked for what. Nothing is sent unless somebody is looking.
package census

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// Counts are one member's since its start, or the sum of several members'.
type Counts struct {
	DiskBytes int64 `json:"disk_bytes"`
	DiskLimit int64 `json:"disk_limit"`
	// Given and Taken are the bytes of documents that went to other members, and came from them.
	Given int64 `json:"given_bytes"`
	Taken int64 `json:"taken_bytes"`
	// These count the requests of clients, by where their replies came from.
	Local  traffic.Count `json:"local"`
	Peer   traffic.Count `json:"peer"`
	Site   traffic.Count `json:"site"`
	Origin traffic.Count `json:"origin"`
	Tunnel traffic.Count `json:"tunnel"`
}

// numbers points to each number, in a fixed order.
func (c *Counts) numbers() []*int64 {
	all := []*int64{&c.DiskBytes, &c.DiskLimit, &c.Given, &c.Taken}
	for _, count := range []*traffic.Count{&c.Local, &c.Peer, &c.Site, &c.Origin, &c.Tunnel} {
		all = append(all, &count.Requests, &count.Bytes)
	}
	return all
}

// Add adds another member's counts.
func (c *Counts) Add(other Counts) {
	more := other.numbers()
	for i, number := range c.numbers() {
		*number += *more[i]
	}
}

// An answer is all that is sent on a connection, by the node that was called. A release that only adds a count keeps the format.
type answer struct {
	Format int    `json:"format"`
	Counts Counts `json:"counts"`
}

const (
	format    = 1
	maxAnswer = 16 << 10
	// maxCount is far above any true count, and low enough that a sum over a whole roster cannot overflow.
	maxCount = 1 << 53
)

func readAnswer(r io.Reader) (Counts, error) {
	var a answer
	err := json.NewDecoder(io.LimitReader(r, maxAnswer)).Decode(&a)
	if err != nil {
		return Counts{}, err
	}
	if a.Format != format {
		return Counts{}, fmt.Errorf("the counts have format %d, and this release reads %d", a.Format, format)
	}
	for _, number := range a.Counts.numbers() {
		if *number < 0 || *number > maxCount {
			return Counts{}, errors.New("a count is out of range")
		}
	}
	return a.Counts, nil
}

// Serve tells each member that calls this node's counts, until accept fails.
func Serve(accept func() (uint64, net.Conn, error), own func() Counts) {
	peer.Serve(accept, func(_ context.Context, _ uint64, conn *peer.Conn) {
		_ = conn.SetWriteDeadline(time.Now().Add(patience))
		_ = json.NewEncoder(conn).Encode(answer{format, own()}) // The caller shows this node's counts as unknown.
	})
}
