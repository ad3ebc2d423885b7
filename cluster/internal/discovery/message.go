package discovery

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	serviceName = "_dcc._tcp.local."
	// catalogName is what a browser asks for to list the kinds of service (RFC 6763, section 9).
	catalogName = "_services._dns-sd._udp.local."

	// versionField is the first string of the TXT record. A later release may add others.
	versionField = "txtvers=1"
	tagField     = "tag="

	// recordLife is how long an announcement holds.
	recordLife = 2 * time.Minute
	// legacyLife is recordLife for a resolver that does not follow mDNS (RFC 6762, section 6.7).
	legacyLife = 10 * time.Second
	// cacheFlush, in the class of a record, says that no other machine has records of that name.
	cacheFlush = 1 << 15

	// maxAddrs bounds the addresses that one announcement can have a node call.
	maxAddrs = 4
)

// An offer is what a node says of itself on one link.
type offer struct {
	instance string
	tag      Tag
	port     uint16
	addrs    []netip.Addr
}

func (o offer) instanceName() string { return o.instance + "." + serviceName }

// hostName is not the machine's own name, which Avahi may be defending, and which other machines from its image may have too.
func (o offer) hostName() string { return o.instance + ".local." }

// records returns the offer as DNS-SD has it. unique is the class of the records that only this node has.
func (o offer) records(life time.Duration, unique dnsmessage.Class) []dnsmessage.Resource {
	instance, host := dnsmessage.MustNewName(o.instanceName()), dnsmessage.MustNewName(o.hostName())
	records := []dnsmessage.Resource{
		record(serviceName, dnsmessage.ClassINET, life, &dnsmessage.PTRResource{PTR: instance}),
		record(o.instanceName(), unique, life, &dnsmessage.SRVResource{Port: o.port, Target: host}),
		record(o.instanceName(), unique, life, &dnsmessage.TXTResource{TXT: []string{versionField, tagField + hex.EncodeToString(o.tag[:])}}),
	}
	for _, addr := range o.addrs {
		if addr.Is4() {
			records = append(records, record(o.hostName(), unique, life, &dnsmessage.AResource{A: addr.As4()}))
		} else {
			records = append(records, record(o.hostName(), unique, life, &dnsmessage.AAAAResource{AAAA: addr.As16()}))
		}
	}
	return records
}

func record(name string, class dnsmessage.Class, life time.Duration, body dnsmessage.ResourceBody) dnsmessage.Resource {
	header := dnsmessage.ResourceHeader{Name: dnsmessage.MustNewName(name), Class: class, TTL: uint32(life.Seconds())}
	return dnsmessage.Resource{Header: header, Body: body}
}

func catalogRecord(life time.Duration) dnsmessage.Resource {
	return record(catalogName, dnsmessage.ClassINET, life, &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(serviceName)})
}

func (o offer) announcement() []byte {
	records := o.records(recordLife, dnsmessage.ClassINET|cacheFlush)
	return encodeResponse(dnsmessage.Message{Answers: append(records, catalogRecord(recordLife))})
}

// goodbye withdraws the announcement. It leaves the catalog alone, which the other nodes share.
func (o offer) goodbye() []byte {
	return encodeResponse(dnsmessage.Message{Answers: o.records(0, dnsmessage.ClassINET)})
}

// legacyAnswer answers a program such as dig, which expects its ID and its question back.
func (o offer) legacyAnswer(query *dnsmessage.Message) []byte {
	records := append(o.records(legacyLife, dnsmessage.ClassINET), catalogRecord(legacyLife))
	return encodeResponse(dnsmessage.Message{Header: dnsmessage.Header{ID: query.ID}, Questions: query.Questions[:1], Answers: records})
}

func encodeResponse(message dnsmessage.Message) []byte {
	message.Response = true
	message.Authoritative = true
	packet, _ := message.Pack() // Only a stranger's question can fail, and then gets no answer.
	return packet
}

// browseQuery asks every node on a link to announce itself.
func browseQuery() []byte {
	question := dnsmessage.Question{Name: dnsmessage.MustNewName(serviceName), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET}
	packet, _ := (&dnsmessage.Message{Questions: []dnsmessage.Question{question}}).Pack() // The question is valid.
	return packet
}

// decode reads a packet, and reports whether it is one that mDNS heeds (RFC 6762, section 18).
func decode(packet []byte) (message *dnsmessage.Message, ok bool) {
	message = &dnsmessage.Message{}
	err := message.Unpack(packet)
	return message, err == nil && message.OpCode == 0 && message.RCode == dnsmessage.RCodeSuccess
}

func is(name dnsmessage.Name, text string) bool { return strings.EqualFold(name.String(), text) }

// asksEveryNode reports whether a query has all the nodes on the link answer, as browseQuery does.
func asksEveryNode(query *dnsmessage.Message) bool {
	return len(query.Answers) == 0 && slices.ContainsFunc(query.Questions, func(q dnsmessage.Question) bool {
		return is(q.Name, serviceName) && q.Type == dnsmessage.TypePTR && q.Class == dnsmessage.ClassINET
	})
}

// isAskedBy reports whether a query asks for a part of the offer that its sender does not say it has.
func (o offer) isAskedBy(query *dnsmessage.Message) bool {
	return slices.ContainsFunc(query.Questions, func(q dnsmessage.Question) bool {
		switch {
		case is(q.Name, serviceName):
			return !knowsPointer(query, o.instanceName())
		case is(q.Name, catalogName):
			return !knowsPointer(query, serviceName)
		}
		return is(q.Name, o.instanceName()) || is(q.Name, o.hostName())
	})
}

// knowsPointer reports whether a query lists a pointer to target as a known answer (RFC 6762, section 7.1).
func knowsPointer(query *dnsmessage.Message, target string) bool {
	return slices.ContainsFunc(query.Answers, func(known dnsmessage.Resource) bool {
		pointer, ok := known.Body.(*dnsmessage.PTRResource)
		return ok && is(pointer.PTR, target) && known.Header.TTL >= uint32(recordLife.Seconds()/2)
	})
}

// announcementIn returns the first announcement in a response that has come over a link, with only the addresses on that link.
func announcementIn(response *dnsmessage.Message, on link) (found Announcement, ok bool) {
	records := slices.Concat(response.Answers, response.Additionals)
	for _, r := range records {
		service, isService := r.Body.(*dnsmessage.SRVResource)
		instance, isOurs := strings.CutSuffix(strings.ToLower(r.Header.Name.String()), "."+serviceName)
		if !isService || !isOurs || service.Port == 0 {
			continue
		}
		found = Announcement{Instance: instance, Tag: tagOf(records, r.Header.Name), Goodbye: r.Header.TTL == 0}
		for _, addr := range addressesOf(records, service.Target) {
			if on.contains(addr) && len(found.Addrs) < maxAddrs {
				found.Addrs = append(found.Addrs, netip.AddrPortFrom(on.scoped(addr), service.Port))
			}
		}
		return found, len(found.Addrs) > 0
	}
	return Announcement{}, false
}

func tagOf(records []dnsmessage.Resource, instance dnsmessage.Name) (tag Tag) {
	for _, r := range records {
		text, isText := r.Body.(*dnsmessage.TXTResource)
		if !isText || !is(r.Header.Name, instance.String()) {
			continue
		}
		for _, field := range text.TXT {
			if digits, isTag := strings.CutPrefix(field, tagField); isTag {
				value, _ := hex.DecodeString(digits) // A malformed tag is merely that of no member.
				copy(tag[:], value)
			}
		}
	}
	return tag
}

func addressesOf(records []dnsmessage.Resource, host dnsmessage.Name) (addrs []netip.Addr) {
	for _, r := range records {
		if !is(r.Header.Name, host.String()) {
			continue
		}
		switch body := r.Body.(type) {
		case *dnsmessage.AResource:
			addrs = append(addrs, netip.AddrFrom4(body.A))
		case *dnsmessage.AAAAResource:
			addrs = append(addrs, netip.AddrFrom16(body.AAAA))
		}
	}
	return addrs
}
