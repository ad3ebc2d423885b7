// Package roster is the list of a cluster's members, and the rules for changing it.
package roster

import (
	"cmp"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/dcc-cache/dcc/internal/jsonrecord"
)

// Limits on what a roster holds.
const (
	MaxAddrs   = 8
	maxName    = 63
	maxInvites = 64
)

// A Roster is immutable: a change makes a new one with the next revision.
// It keeps the fields of later releases at every depth, provided that jsonrecord encodes it.
type Roster struct {
	Lineage  Lineage `json:"lineage"`
	Revision uint64  `json:"revision"`
	// Secret is the root of the cluster's identity and hash seed.
	Secret    []byte   `json:"secret"`
	GossipKey []byte   `json:"gossip_key"`
	Members   []Member `json:"members"`
	Invites   []Ticket `json:"invites,omitempty"`
	// Removed has the IDs that are refused for good.
	Removed []uint64 `json:"removed,omitempty"`
	// Forgotten has the latest of the members that were forgotten or replaced, the earliest first.
	Forgotten []Former `json:"forgotten,omitempty"`
	// Open admits whoever knows Secret, which then comes from a secret file.
	Open  bool   `json:"open,omitempty"`
	Links []Link `json:"links,omitempty"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// A Lineage is one Raft log. A cluster starts another when it is recovered, and
// nodes that share a secret file may each start one before they meet.
type Lineage struct {
	Recoveries uint64 `json:"recoveries"`
	Started    int64  `json:"started"` // Unix nanoseconds; it only breaks ties
	Founder    uint64 `json:"founder"`
	// First is the revision that it started from.
	First uint64 `json:"first"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// Is reports whether l and other are the same lineage.
func (l Lineage) Is(other Lineage) bool {
	return l.Recoveries == other.Recoveries && l.Started == other.Started && l.Founder == other.Founder && l.First == other.First
}

// IsNewlyFoundedBy reports whether a node has founded r's lineage, and no change has been made in it yet.
func (r *Roster) IsNewlyFoundedBy(id uint64) bool {
	return r.Lineage.Founder == id && r.Revision == r.Lineage.First
}

// Outranks says which of two lineages the members of both should keep.
func (l Lineage) Outranks(other Lineage) bool {
	return cmp.Or(cmp.Compare(l.Recoveries, other.Recoveries), cmp.Compare(other.Started, l.Started), cmp.Compare(l.Founder, other.Founder)) > 0
}

// Supersedes reports whether a member that has old should take r without asking.
//
// Of two copies of one revision, that with the higher level counts. Otherwise:
//  1. The leader commits revision 8, which has a field that the first release does not know.
//  2. A member of that release passes it on by gossip, without the field.
//  3. A third member takes that copy, ignores the whole one, and later leads.
func (r *Roster) Supersedes(old *Roster) bool {
	if !r.Lineage.Is(old.Lineage) {
		return r.Lineage.Recoveries > 0 && r.Lineage.Outranks(old.Lineage)
	}
	if r.Revision == old.Revision {
		return r.Level() > old.Level()
	}
	return r.Revision > old.Revision
}

// Recovered returns r as the start of a new lineage, whose only voter is founder.
func (r *Roster) Recovered(founder uint64, now time.Time) *Roster {
	next := *r
	next.Lineage = Lineage{
		Recoveries: r.Lineage.Recoveries + 1, Started: now.UnixNano(), Founder: founder, First: r.Revision,
		Unknown: r.Lineage.Unknown,
	}
	return &next
}

// Succeeded returns r as the start of a lineage that counts as no recovery, and so is outranked by r's.
// Its only member is founder. The others are former members, so that they miss it, call it, and return.
func (r *Roster) Succeeded(founder uint64, now time.Time) *Roster {
	next := r.Recovered(founder, now)
	next.Lineage.Recoveries = r.Lineage.Recoveries
	next.Members = nil
	next.Forgotten = keepLatest(r.Forgotten)
	for _, m := range r.Members {
		if m.ID() == founder {
			next.Members = append(next.Members, m)
		} else {
			next.Forgotten = append(next.Forgotten, m.former())
		}
	}
	return next
}

// A Member is its key. Its name and addresses may change.
type Member struct {
	Key   ed25519.PublicKey `json:"key"`
	Name  string            `json:"name"`
	Addrs []netip.AddrPort  `json:"addrs"`
	// Ephemeral says that it never votes, and is forgotten soon after it goes.
	Ephemeral bool `json:"ephemeral,omitempty"`
	// Returned is the revision after which it was last admitted again, which shows it that it had been forgotten.
	Returned uint64 `json:"returned,omitempty"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// A Ticket is what the cluster remembers of an invite.
type Ticket struct {
	Hash    []byte    `json:"hash"`
	Expires time.Time `json:"expires"`
	// ForLink says that it admits a link and no member. Name is then what to call the other cluster.
	ForLink bool   `json:"for_link,omitempty"`
	Name    string `json:"name,omitempty"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// IDOf returns the node ID of a key, which is never zero.
func IDOf(key ed25519.PublicKey) uint64 {
	sum := sha256.Sum256(key)
	return binary.LittleEndian.Uint64(sum[:]) | 1
}

// ID returns the member's node ID.
func (m Member) ID() uint64 { return IDOf(m.Key) }

// Found returns the roster of a new cluster. With a secret, it is open to all who have that.
func Found(founder Member, secret []byte, now time.Time) *Roster {
	lineage := Lineage{Started: now.UnixNano(), Founder: founder.ID(), First: 1}
	r := &Roster{Lineage: lineage, Revision: 1, Secret: secret, GossipKey: random(32), Members: []Member{founder}, Open: secret != nil}
	if !r.Open {
		r.Secret = random(32)
	}
	return r
}

// Stretch makes a cluster's secret of a secret file. It is slow, since a stranger can test guesses against the pin.
func Stretch(passphrase []byte) []byte {
	secret, _ := pbkdf2.Key(sha256.New, string(passphrase), []byte("dcc cluster secret"), 200_000, 32) // only the length can be wrong
	return secret
}

// Invitation is the standing invite of an open cluster.
func (r *Roster) Invitation() Invite { return Invite{Pin: r.Pin(), Secret: r.Derive("admission")} }

// Invited reports whether secret lets a node join.
func (r *Roster) Invited(secret []byte, now time.Time) bool {
	ticket, found := r.ticket(secret, now)
	return r.Open && hmac.Equal(secret, r.Invitation().Secret) || found && !ticket.ForLink
}

// ticket returns the unexpired ticket of a secret, of either kind.
func (r *Roster) ticket(secret []byte, now time.Time) (Ticket, bool) {
	hash := sha256.Sum256(secret)
	if i := slices.IndexFunc(r.Invites, func(t Ticket) bool { return hmac.Equal(t.Hash, hash[:]) && !now.After(t.Expires) }); i >= 0 {
		return r.Invites[i], true
	}
	return Ticket{}, false
}

// ErrUninvited refuses an admission.
var ErrUninvited = errors.New("the invite has expired or is unknown: run `dcc invite` on a member for a new one")

func random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // never fails
	return b
}

// Derive returns 32 secret bytes that all members share, different for each purpose.
func (r *Roster) Derive(purpose string) []byte {
	mac := hmac.New(sha256.New, r.Secret)
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

// Identity is the key that any member proves the cluster with to a joining node.
func (r *Roster) Identity() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(r.Derive("identity")) }

// Pin names the cluster in public.
func (r *Roster) Pin() Pin { return PinOf(PublicKey(r.Identity())) }

// PublicKey returns the public half of key.
func PublicKey(key ed25519.PrivateKey) ed25519.PublicKey {
	return ed25519.PublicKey(key[ed25519.SeedSize:])
}

// Member looks a member up by key.
func (r *Roster) Member(key ed25519.PublicKey) (Member, bool) {
	if i := r.index(key); i >= 0 {
		return r.Members[i], true
	}
	return Member{}, false
}

func (r *Roster) index(key ed25519.PublicKey) int {
	return slices.IndexFunc(r.Members, func(m Member) bool { return m.Key.Equal(key) })
}

// Check reports whether a roster from a file or a peer is safe to use.
func (r *Roster) Check() error {
	if r == nil || len(r.Secret) != 32 || len(r.GossipKey) != 32 {
		return errors.New("the roster lacks its keys")
	}
	for _, m := range r.Members {
		if err := m.check(); err != nil {
			return err
		}
	}
	for _, f := range r.Forgotten {
		if err := f.check(); err != nil {
			return err
		}
	}
	for _, l := range r.Links {
		if err := l.check(); err != nil {
			return err
		}
	}
	return nil
}

func (m Member) check() error {
	if len(m.Key) != ed25519.PublicKeySize || len(m.Addrs) > MaxAddrs {
		return errors.New("a member has a malformed key or too many addresses")
	}
	return CheckName(m.Name)
}

// CheckName reports whether name is safe to print and to type as an argument.
func CheckName(name string) error {
	odd := func(r rune) bool { return !unicode.IsGraphic(r) || unicode.IsSpace(r) || r == unicode.ReplacementChar }
	if name == "" || len(name) > maxName || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("the name %q will not do: use 1 to %d visible characters without spaces", name, maxName)
	}
	return nil
}

// A Change is a request to the leader. One of its fields is set, except that Forget may go with Admit.
type Change struct {
	Admit  *Admission `json:"admit,omitempty"`
	Update *Member    `json:"update,omitempty"`
	Invite *Ticket    `json:"invite,omitempty"`
	Remove uint64     `json:"remove,omitempty"`
	Link   *Link      `json:"link,omitempty"`
	// Relink has new addresses for a link, if it still stands.
	Relink *Link  `json:"relink,omitempty"`
	Unlink uint64 `json:"unlink,omitempty"`
	// Forget has members that may return. With Admit, it has the one that the newcomer replaces.
	Forget []uint64 `json:"forget,omitempty"`
	// Remember has machines of an earlier lineage, which may return too.
	Remember []Former `json:"remember,omitempty"`
}

// An Admission is a node's request to join.
type Admission struct {
	Member Member `json:"member"`
	Secret []byte `json:"secret"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// Apply returns the roster after a change.
func (r *Roster) Apply(change Change, now time.Time) (*Roster, error) {
	next := *r
	next.Revision++
	next.Members = slices.Clone(r.Members)
	next.Invites = slices.DeleteFunc(slices.Clone(r.Invites), func(t Ticket) bool { return now.After(t.Expires) })
	switch {
	case change.Admit != nil:
		return &next, next.admit(*change.Admit, change.Forget, now)
	case len(change.Forget) > 0:
		return &next, next.forget(change.Forget)
	case len(change.Remember) > 0:
		return &next, next.remember(change.Remember)
	case change.Update != nil && r.index(change.Update.Key) >= 0:
		return &next, next.put(*change.Update)
	case change.Remove != 0:
		next.Members = slices.DeleteFunc(next.Members, func(m Member) bool { return m.ID() == change.Remove })
		if len(next.Members) == 0 {
			return nil, errors.New("this is the only member, so there is nothing to leave: just stop it")
		}
		next.Removed = append(slices.Clip(r.Removed), change.Remove)
		next.dropFormer(change.Remove)
		// The node knows the gossip key, and may know the invites.
		next.GossipKey = random(32)
		next.Invites = nil
		return &next, nil
	case change.Link != nil:
		return &next, next.putLink(*change.Link, false)
	case change.Relink != nil:
		return &next, next.putLink(*change.Relink, true)
	case change.Unlink != 0:
		next.Links = slices.DeleteFunc(slices.Clone(r.Links), func(l Link) bool { return l.Pin.ID() == change.Unlink })
		next.Invites = slices.DeleteFunc(next.Invites, func(t Ticket) bool { return t.ForLink })
		return &next, nil
	case change.Invite != nil:
		next.addInvite(*change.Invite)
		return &next, nil
	}
	return nil, errors.New("the leader does not understand the change: upgrade dcc on every member")
}

// addInvite makes room by ending the invite that would expire first, so that short ones never push out that of a disk image.
func (r *Roster) addInvite(ticket Ticket) {
	if len(r.Invites) >= maxInvites {
		slices.SortStableFunc(r.Invites, func(a, b Ticket) int { return a.Expires.Compare(b.Expires) })
		r.Invites = r.Invites[len(r.Invites)+1-maxInvites:]
	}
	r.Invites = append(r.Invites, ticket)
}

// admit adds a member that is invited or returns, in place of those that it replaces.
func (r *Roster) admit(admission Admission, replaced []uint64, now time.Time) error {
	m := admission.Member
	_, isMember := r.Member(m.Key) // A node that returns may ask several members at once.
	welcome := isMember || r.MayReturn(m.Key) || r.Invited(admission.Secret, now)
	if !welcome || slices.Contains(r.Removed, m.ID()) {
		return ErrUninvited
	}
	if len(replaced) > 0 {
		if err := r.forget(replaced); err != nil {
			return err
		}
	}
	if r.MayReturn(m.Key) {
		m.Returned = r.Revision
	}
	r.dropFormer(m.ID())
	return r.put(m)
}

// put adds or replaces a member, which keeps the unknown fields that m does not name. A name that is taken gets a number.
func (r *Roster) put(m Member) error {
	if err := m.check(); err != nil {
		return err
	}
	m.Name = unique(m.Name, func(name string) bool {
		return slices.ContainsFunc(r.Members, func(other Member) bool { return other.Name == name && !other.Key.Equal(m.Key) })
	})
	if i := r.index(m.Key); i >= 0 {
		m.Returned = max(m.Returned, r.Members[i].Returned)
		m.Unknown = r.Members[i].Unknown.Merge(m.Unknown)
		r.Members[i] = m
	} else {
		r.Members = append(r.Members, m)
	}
	return nil
}

func unique(name string, taken func(string) bool) string {
	for base, n := strings.ToValidUTF8(name[:min(len(name), maxName-5)], ""), 2; taken(name); n++ {
		name = fmt.Sprintf("%s-%d", base, n)
	}
	return name
}
