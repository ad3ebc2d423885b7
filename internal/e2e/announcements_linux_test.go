package e2e

import (
	"bytes"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/net/ipv4"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// An impostor speaks the peer protocol's TLS under a key of its own.
type impostor struct {
	addr netip.AddrPort
	// calls counts connections, and handshakes those in which the caller went on after seeing the key.
	calls, handshakes atomic.Int64
}

func newImpostor(t *testing.T, host string) *impostor {
	i := &impostor{}
	server := &httptest.Server{Listener: Must(net.Listen("tcp", host+":0")), Config: &http.Server{ErrorLog: log.New(io.Discard, "", 0)}}
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			i.calls.Add(1)
		}
	}
	server.TLS = &tls.Config{NextProtos: []string{"dcc/1"}, ClientAuth: tls.RequestClientCert, VerifyConnection: func(tls.ConnectionState) error {
		i.handshakes.Add(1)
		return nil
	}}
	server.StartTLS()
	t.Cleanup(server.Close)
	i.addr = netip.MustParseAddrPort(server.Listener.Addr().String())
	return i
}

func (i *impostor) announcement(name string) []byte {
	host := dnsmessage.MustNewName(name + ".local.")
	header := func(owner dnsmessage.Name) dnsmessage.ResourceHeader {
		return dnsmessage.ResourceHeader{Name: owner, Class: dnsmessage.ClassINET, TTL: 120}
	}
	message := dnsmessage.Message{Header: dnsmessage.Header{Response: true}, Answers: []dnsmessage.Resource{
		{Header: header(dnsmessage.MustNewName(name + "._dcc._tcp.local.")), Body: &dnsmessage.SRVResource{Port: i.addr.Port(), Target: host}},
		{Header: header(host), Body: &dnsmessage.AResource{A: i.addr.Addr().As4()}},
	}}
	return Must(message.Pack())
}

func TestNodeBesideAnotherResponderAndAnImpostor(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	shell(t, `ip link set lo up; ip addr add 10.78.0.1/32 dev lo; ip link add eth0 type veth peer name far
		ip addr add 10.77.0.1/24 dev eth0; ip link set eth0 up; ip link set far up`)
	// Like Avahi, the responder has port 5353 on every address.
	group := &net.UDPAddr{IP: net.IPv4(224, 0, 0, 251), Port: 5353}
	responder := Must(net.ListenMulticastUDP("udp4", Must(net.InterfaceByName("eth0")), group))
	defer func() { _ = responder.Close() }()
	Check(ipv4.NewPacketConn(responder).SetMulticastLoopback(true))
	Check(responder.SetReadDeadline(time.Now().Add(time.Minute)))
	awaitPacket := func(with string) {
		packet := make([]byte, 9000)
		for size := 0; !bytes.Contains(packet[:size], []byte(with)); {
			size = Must(responder.Read(packet))
		}
	}
	node := up(t, t.TempDir(), "--peer-listen", ":7951", "--secret-file", secretFile(t, "the secret of our room"))
	awaitPacket("txtvers=1")
	asker := Must(net.Dial("udp", "10.77.0.1:5353"))
	defer func() { _ = asker.Close() }()
	Must(io.WriteString(asker, "for the responder"))
	awaitPacket("for the responder")

	offLink, first := newImpostor(t, "10.78.0.1"), newImpostor(t, "10.77.0.1")
	awaitCall := func(name string, called *impostor) {
		Until(t, true, func() bool {
			Must(responder.WriteTo(offLink.announcement("off"), group))
			Must(responder.WriteTo(first.announcement("first"), group))
			Must(responder.WriteTo(called.announcement(name), group))
			return called.calls.Load() > 0
		})
	}
	awaitCall("first", first)
	awaitCall("second", newImpostor(t, "10.77.0.1"))
	if calls, handshakes := offLink.calls.Load(), first.handshakes.Load(); calls > 0 || handshakes > 0 {
		t.Errorf("the node made %d calls off the link, and %d handshakes with an impostor", calls, handshakes)
	}
	if status := node.status(); len(status.Members) != 1 || len(status.Warnings) > 0 {
		t.Errorf("the node has the members %v and the warnings %q", status.Members, status.Warnings)
	}
}
