package peer

import (
	"bufio"
	"bytes"
	"io"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func reading(data []byte) *Conn { return &Conn{in: bufio.NewReader(bytes.NewReader(data))} }

func TestGreetingIsReadWithAndWithoutLaterFields(t *testing.T) {
	for name, extra := range map[string]wire.Extra{"greeting": "", "greeting-later": wiretest.Later} {
		golden := wiretest.GoldenBytes(t, name, EncodeGreeting(1, 'm', extra))
		conn := reading(append(golden, "rest"...))
		greeting := Must(conn.ReadGreeting())
		rest := Must(io.ReadAll(conn.Reader()))
		if greeting != [2]byte{1, 'm'} || conn.GreetingExtra != extra || string(rest) != "rest" {
			t.Errorf("%s is read as %q with %q, before %q", name, greeting, conn.GreetingExtra, rest)
		}
	}
}

func FuzzGreeting(f *testing.F) {
	f.Add(EncodeGreeting(1, 'm', ""))
	f.Add(EncodeGreeting(1, 'm', wiretest.Later))
	f.Add(EncodeGreeting(1, 'm', wiretest.Later)[:9])
	f.Fuzz(func(t *testing.T, data []byte) {
		greeting, err := reading(data).ReadGreeting()
		if err != nil && greeting != [2]byte{} || greeting[1]&extraFollows != 0 {
			t.Errorf("%q is read as %q, %v", data, greeting, err)
		}
	})
}
