package link

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// readerLimit is how long a site that has stopped reading keeps a document open.
const readerLimit = time.Minute

// supply answers another site's orders, one after another. It never asks an origin, or a third site.
func (l *Links) supply(ctx context.Context, from relais.Site, conn *peer.Conn) {
	for {
		var order Order
		err := conn.Receive(maxOrder, order.visit)
		if err == nil {
			err = l.answerOrder(ctx, from, order, &supplier{conn: conn, turn: make(chan struct{}, 1)})
		}
		if err != nil {
			return
		}
	}
}

func (l *Links) answerOrder(ctx context.Context, from relais.Site, order Order, s *supplier) error {
	if order.URL == "" {
		l.setLevel(from, order.level())
		return s.send(encodedFor(order.level(), probeAnswer(wire.OwnLevel).visit))
	}
	doc := l.library.Find(ctx, order)
	if doc == nil {
		return s.send((&Parcel{}).visit)
	}
	defer doc.Close()
	return s.sendDocument(ctx, doc, l.config.Timeout/4)
}

type supplier struct {
	// turn has a token while a send is under way. A mutex would stop simulated time while a write waits.
	turn chan struct{}
	conn *peer.Conn
	buf  []byte
}

func (s *supplier) send(frames ...func(*wire.Codec)) error {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	s.buf = s.buf[:0]
	for _, visit := range frames {
		s.buf = wire.Frame(s.buf, visit)
	}
	err := s.conn.SetWriteDeadline(time.Now().Add(readerLimit))
	if err == nil {
		_, err = s.conn.Write(s.buf)
	}
	return err
}

func (s *supplier) Write(p []byte) (int, error) { return len(p), s.send((&piece{data: p}).visit) }

func (s *supplier) sendDocument(ctx context.Context, doc *gdo.Document, heartbeat time.Duration) error {
	parcel := Parcel{Head: doc.Head, Provenance: doc.Provenance(), Resident: doc.Resident(), Size: doc.Body.Size()}
	if small, whole := doc.Body.Bytes(); whole {
		return s.send(parcel.visit, (&piece{data: small, end: true}).visit)
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	body, err := doc.Body.NewReader(ctx, 0, -1)
	if err != nil {
		return s.send((&Parcel{}).visit)
	}
	defer func() { _ = body.Close() }()
	if err := s.send(parcel.visit); err != nil {
		return err
	}
	// The document may still be coming from a slow origin.
	var beating sync.WaitGroup
	beating.Go(func() {
		for loop.Sleep(ctx, heartbeat) && s.send((&piece{}).visit) == nil {
		}
		stop()
	})
	_, err = io.CopyBuffer(s, struct{ io.Reader }{body}, make([]byte, pieceSize)) // Read checks each block, where sendfile would not
	stop()
	beating.Wait()
	if err != nil {
		return err
	}
	return s.send((&piece{end: true}).visit)
}
