package roster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/jsonrecord"
)

// Limits on links.
const (
	MaxLinks       = 63
	MaxLinkedNodes = 32
)

// A Link is another cluster that this one shares with. Neither has a say in the other's members.
type Link struct {
	Pin  Pin    `json:"pin"`
	Name string `json:"name"`
	// Nodes are some of its members, by which to reach it.
	Nodes []Contact `json:"nodes"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// A Contact is where a member of another cluster is.
type Contact struct {
	Addrs []netip.AddrPort `json:"addrs"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// ID returns a number that stands for the cluster, and is never zero.
func (p Pin) ID() uint64 { return binary.LittleEndian.Uint64(p[:]) | 1 }

// Contacts lists members for another cluster.
func (r *Roster) Contacts() (contacts []Contact) {
	for _, m := range r.Members[max(len(r.Members)-MaxLinkedNodes, 0):] {
		contacts = append(contacts, Contact{Addrs: m.Addrs})
	}
	return contacts
}

// Link looks a link up by the other cluster's ID.
func (r *Roster) Link(id uint64) (Link, bool) {
	if i := slices.IndexFunc(r.Links, func(l Link) bool { return l.Pin.ID() == id }); i >= 0 {
		return r.Links[i], true
	}
	return Link{}, false
}

// LinkTicket returns the ticket of a link invite's secret.
func (r *Roster) LinkTicket(secret []byte, now time.Time) (Ticket, bool) {
	ticket, found := r.ticket(secret, now)
	return ticket, found && ticket.ForLink
}

func (l Link) check() error {
	if len(l.Nodes) > MaxLinkedNodes || slices.ContainsFunc(l.Nodes, func(c Contact) bool { return len(c.Addrs) > MaxAddrs }) {
		return errors.New("a link has too many addresses")
	}
	return CheckName(l.Name)
}

// putLink adds a link, or with refresh only replaces the nodes of one. A name that is taken gets a number.
func (r *Roster) putLink(l Link, refresh bool) error {
	if err := l.check(); err != nil {
		return err
	}
	r.Links = slices.Clone(r.Links)
	switch i := slices.IndexFunc(r.Links, func(other Link) bool { return other.Pin == l.Pin }); {
	case i >= 0:
		r.Links[i].Nodes = l.Nodes
		r.Links[i].Unknown = r.Links[i].Unknown.Merge(l.Unknown)
	case refresh:
	case len(r.Links) >= MaxLinks:
		return fmt.Errorf("this cluster has %d links, which is the most: `dcc link remove` one", MaxLinks)
	default:
		l.Name = unique(l.Name, func(name string) bool {
			return slices.ContainsFunc(r.Links, func(other Link) bool { return other.Name == name })
		})
		r.Links = append(r.Links, l)
	}
	return nil
}
