package peer

import (
	"context"
	"errors"
	"io"
	"net"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// extraFollows is set in a greeting's second byte if a frame of further fields follows.
	extraFollows     = 0x80
	maxGreetingExtra = 4096
)

// Greeting returns a Dialer that starts each connection with hello.
func (dial Dialer) Greeting(hello ...byte) Dialer {
	return func(ctx context.Context, to uint64) (net.Conn, error) {
		conn, err := dial(ctx, to)
		if err != nil {
			return nil, err
		}
		_, err = conn.Write(hello)
		if err != nil {
			return nil, errors.Join(err, conn.Close())
		}
		return conn, nil
	}
}

// EncodeGreeting returns what ReadGreeting reads. The channel is an ASCII letter.
// A node at wire.FirstLevel hangs up unless extra is empty.
func EncodeGreeting(version, channel byte, extra wire.Extra) []byte {
	if extra == "" {
		return []byte{version, channel}
	}
	return wire.Frame([]byte{version, channel | extraFollows}, func(c *wire.Codec) { c.Tail(&extra) })
}

// ReadGreeting returns the version and the channel that start a connection, or zeros with an error.
func (c *Conn) ReadGreeting() (greeting [2]byte, err error) {
	_, err = io.ReadFull(c.in, greeting[:])
	if err == nil && greeting[1]&extraFollows != 0 {
		greeting[1] &^= extraFollows
		err = c.Receive(maxGreetingExtra, func(codec *wire.Codec) { codec.Tail(&c.GreetingExtra) })
	}
	if err != nil {
		return [2]byte{}, err
	}
	return greeting, nil
}
