package cluster

import (
	"context"
	"net"

	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// maxControl bounds a message from a member, which may hold a whole roster.
const maxControl = 4 << 20

func sendJSON[T any](conn *peer.Conn, value T) error {
	data, err := jsonrecord.Marshal(value)
	if err != nil {
		return err
	}
	return conn.Send(func(c *wire.Codec) { c.Bytes(&data) })
}

func receiveJSON[T any](conn *peer.Conn, limit int) (value T, err error) {
	var data []byte
	err = conn.Receive(limit, func(c *wire.Codec) { c.Bytes(&data) })
	if err != nil {
		return value, err
	}
	err = jsonrecord.Unmarshal(data, &value)
	return value, err
}

// exchange sends one request on raw, reads the reply, and closes raw.
func exchange[Out, In any](ctx context.Context, raw net.Conn, request In) (answer Out, err error) {
	defer func() { _ = raw.Close() }()
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	defer stop()
	conn := peer.NewConn(raw)
	if err := sendJSON(conn, request); err != nil {
		return answer, err
	}
	return receiveJSON[Out](conn, maxControl)
}
