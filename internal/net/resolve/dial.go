package resolve

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// headStart is how long one address is tried alone before the next is tried beside it (RFC 8305).
const headStart = 250 * time.Millisecond

// An attempt is the outcome of dialling one address.
type attempt struct {
	conn net.Conn
	err  error
}

// dialAny returns the first connection that one of the addresses accepts, or else the first error.
// A net.Dialer does this only for the addresses that it has resolved itself.
func dialAny(ctx context.Context, dialer *net.Dialer, ips []netip.Addr, port string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	returned := make(chan struct{})
	defer close(returned)

	attempts := make(chan attempt)
	try := func(ip netip.Addr) {
		conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(ip.String(), port))
		select {
		case attempts <- attempt{conn, err}:
		case <-returned:
			if err == nil {
				_ = conn.Close()
			}
		}
	}

	var firstErr error
	started, failed := 0, 0
	for failed < len(ips) {
		var startNext <-chan time.Time
		if started < len(ips) {
			go try(ips[started])
			started++
			startNext = time.After(headStart)
		}
		select {
		case <-startNext:
		case outcome := <-attempts:
			if outcome.err == nil {
				return outcome.conn, nil
			}
			if firstErr == nil {
				firstErr = outcome.err
			}
			failed++
		}
	}
	return nil, firstErr
}
