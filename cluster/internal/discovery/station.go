package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/time/rate"

	"github.com/dcc-cache/dcc/internal/net/neterr"
)

// A station speaks mDNS for a node on one link, for as long as the link keeps its addresses.
type station struct {
	link    link
	offer   offer
	config  Config
	sockets []socket
	// workers read the sockets, and send the answers that were put off.
	workers sync.WaitGroup
	// legacyAnswers bounds the unicast packets that forged queries can have the node send.
	legacyAnswers *rate.Limiter

	mu   sync.Mutex
	pace pace
	// leaving keeps an answer that was put off from undoing the goodbye.
	leaving bool
	// sendFailure is why the last packet left by neither IPv4 nor IPv6.
	sendFailure error
}

// openStation fails only if it can use neither IPv4 nor IPv6.
func openStation(on link, config Config, instance string) (*station, error) {
	s := &station{
		link: on, config: config, legacyAnswers: rate.NewLimiter(2, 10), pace: pace{lag: rand.N(longestLag)},
		offer: offer{instance: instance, tag: tagFor(instance, config.ID), port: config.Bound.Port(), addrs: on.own},
	}
	var failure error
	for _, group := range on.groups() {
		opened, err := openSocket(&on.iface, group)
		if err != nil {
			failure = err
			continue
		}
		s.sockets = append(s.sockets, opened)
	}
	if len(s.sockets) == 0 {
		return nil, fmt.Errorf("it cannot use UDP port %d on %s (%w): let the program that has it share it, or use --hosts with --discovery off", mdnsPort, on.iface.Name, failure)
	}
	for _, opened := range s.sockets {
		s.workers.Go(func() { s.read(opened) })
	}
	return s, nil
}

func (s *station) announces() bool { return s.config.ID != 0 }

// sendDue sends what the pace allows now.
func (s *station) sendDue() {
	lonely := s.config.Lonely()
	s.mu.Lock()
	announce, query := s.pace.due(time.Now(), lonely)
	announce = announce && !s.leaving
	s.mu.Unlock()
	if announce && s.announces() {
		s.multicast(s.offer.announcement())
	}
	if query {
		s.multicast(browseQuery())
	}
}

func (s *station) multicast(packet []byte) {
	var failure error
	sent := false
	for _, opened := range s.sockets {
		err := opened.multicast(packet)
		sent = sent || err == nil
		failure = cmp.Or(failure, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sendFailure = failure
	if sent {
		s.sendFailure = nil
	}
}

// failure returns why the station cannot send, once that has outlasted the link's first moments.
func (s *station) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sendFailure == nil || s.pace.rounds < openingRounds {
		return nil
	}
	return fmt.Errorf("it cannot send to UDP port %d on %s (%w): allow that, or use --hosts with --discovery off", mdnsPort, s.link.iface.Name, neterr.Explain(s.sendFailure))
}

func (s *station) read(from socket) {
	// A flood costs no more than this many packets a second, since the system drops those that are not read.
	packets := rate.NewLimiter(2000, 2000)
	buffer := make([]byte, maxPacket)
	for {
		size, sender, err := from.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if !packets.Allow() {
			time.Sleep(50 * time.Millisecond)
		}
		if err != nil || !s.link.contains(sender.Addr()) {
			continue
		}
		message, ok := decode(buffer[:size])
		if ok && message.Response {
			s.hearResponse(message, sender)
		} else if ok {
			s.hearQuery(message, sender, from)
		}
	}
}

func (s *station) hearResponse(response *dnsmessage.Message, sender netip.AddrPort) {
	found, ok := announcementIn(response, s.link)
	if ok && sender.Port() == mdnsPort && found.Instance != s.offer.instance {
		found.From = sender.Addr()
		s.config.Heard(found)
	}
}

func (s *station) hearQuery(query *dnsmessage.Message, sender netip.AddrPort, from socket) {
	if !s.announces() || !s.offer.isAskedBy(query) {
		return
	}
	if sender.Port() != mdnsPort {
		if s.legacyAnswers.Allow() {
			_, _ = from.WriteToUDPAddrPort(s.offer.legacyAnswer(query), sender) // The asker tries again.
		}
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if asksEveryNode(query) {
		s.pace.lastQuery = time.Now()
	}
	if !s.pace.asked {
		s.pace.asked = true
		s.workers.Go(func() {
			time.Sleep(answerDelay())
			s.sendDue()
		})
	}
}

func (s *station) sayGoodbye() {
	s.mu.Lock()
	s.leaving = true
	s.mu.Unlock()
	if s.announces() {
		s.multicast(s.offer.goodbye())
	}
}

func (s *station) close() {
	for _, opened := range s.sockets {
		_ = opened.Close() // Nothing is buffered.
	}
	s.workers.Wait()
}
