package roster

import (
	"crypto/ed25519"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/internal/jsonrecord"
)

// A roster remembers this many former members. Ephemeral ones have a limit of their own, so that they never push out a machine.
const (
	maxForgotten          = 512
	maxForgottenEphemeral = 32
)

// A Former is a node that was forgotten or replaced. It is no member, but needs no invite to become one again.
type Former struct {
	Key       ed25519.PublicKey `json:"key"`
	Name      string            `json:"name"`
	Ephemeral bool              `json:"ephemeral,omitempty"`

	Unknown jsonrecord.Unknown `json:",unknown"`
}

// ID returns the node's ID.
func (f Former) ID() uint64 { return IDOf(f.Key) }

func (f Former) check() error { return Member{Key: f.Key, Name: f.Name}.check() }

// MayReturn reports whether a key is that of a former member.
func (r *Roster) MayReturn(key ed25519.PublicKey) bool {
	return slices.ContainsFunc(r.Forgotten, func(f Former) bool { return f.Key.Equal(key) })
}

func (m Member) former() Former { return Former{Key: m.Key, Name: m.Name, Ephemeral: m.Ephemeral} }

// Knows reports whether a key is that of a member, a former member, or a node that was removed.
func (r *Roster) Knows(key ed25519.PublicKey) bool {
	return r.index(key) >= 0 || r.MayReturn(key) || slices.Contains(r.Removed, IDOf(key))
}

// Machines returns the former and present members that are not ephemeral.
func (r *Roster) Machines() []Former {
	all := slices.Clone(r.Forgotten)
	for _, m := range r.Members {
		all = append(all, m.former())
	}
	return slices.DeleteFunc(all, func(f Former) bool { return f.Ephemeral })
}

// remember makes former members of those machines that the roster does not know.
func (r *Roster) remember(machines []Former) error {
	r.Forgotten = slices.Clone(r.Forgotten)
	for _, f := range machines {
		if err := f.check(); err != nil {
			return err
		}
		if !r.Knows(f.Key) {
			r.Forgotten = append(r.Forgotten, f)
		}
	}
	r.Forgotten = keepLatest(r.Forgotten)
	return nil
}

// forget makes members into former members. Unlike a removal, it leaves the invites and the gossip key as they are.
func (r *Roster) forget(ids []uint64) error {
	var staying []Member
	r.Forgotten = slices.Clone(r.Forgotten)
	for _, m := range r.Members {
		if slices.Contains(ids, m.ID()) {
			r.Forgotten = append(r.Forgotten, m.former())
		} else {
			staying = append(staying, m)
		}
	}
	if len(staying) == 0 {
		return errors.New("this is the only member, so there is nothing to leave: just stop it")
	}
	r.Members = staying
	r.Forgotten = keepLatest(r.Forgotten)
	return nil
}

// keepLatest drops the earliest former members of each kind that is over its limit.
func keepLatest(all []Former) (kept []Former) {
	machines, ephemeral := maxForgotten, maxForgottenEphemeral
	for _, f := range slices.Backward(withoutOldImages(all)) {
		room := &machines
		if f.Ephemeral {
			room = &ephemeral
		}
		if *room > 0 {
			*room--
			kept = append(kept, f)
		}
	}
	slices.Reverse(kept)
	return kept
}

// withoutOldImages makes room among too many machines by dropping the earliest that have a later namesake.
// Otherwise a room that is re-imaged every night would push out a machine that is merely away.
func withoutOldImages(all []Former) (kept []Former) {
	excess := -maxForgotten
	namesakes := map[string]int{}
	for _, f := range all {
		if !f.Ephemeral {
			excess++
			namesakes[f.Name]++
		}
	}
	for _, f := range all {
		if excess > 0 && !f.Ephemeral && namesakes[f.Name] > 1 {
			excess--
			namesakes[f.Name]--
			continue
		}
		kept = append(kept, f)
	}
	return kept
}

// dropFormer takes a node off the list of former members.
func (r *Roster) dropFormer(id uint64) {
	r.Forgotten = slices.DeleteFunc(slices.Clone(r.Forgotten), func(f Former) bool { return f.ID() == id })
}

// Namesakes returns the members that a newcomer would replace if they were down, the likeliest first.
//
// Machines that share a host name are listed with numbers after it, so one of
// those counts only if it had the newcomer's address. An ephemeral newcomer replaces only its own kind.
func (r *Roster) Namesakes(newcomer Member) (namesakes []Member) {
	for _, m := range r.Members {
		if m.Key.Equal(newcomer.Key) || newcomer.Ephemeral && !m.Ephemeral {
			continue
		}
		if m.Name == newcomer.Name {
			namesakes = append(namesakes, m)
		} else if isNumbered(m.Name, newcomer.Name) && sameFirstAddr(m.Addrs, newcomer.Addrs) {
			namesakes = slices.Insert(namesakes, 0, m)
		}
	}
	return namesakes
}

// isNumbered reports whether name is base with a number after it.
func isNumbered(name, base string) bool {
	number, found := strings.CutPrefix(name, base+"-")
	_, err := strconv.ParseUint(number, 10, 32)
	return found && err == nil
}

func sameFirstAddr(a, b []netip.AddrPort) bool { return len(a) > 0 && len(b) > 0 && a[0] == b[0] }

// Without returns the IDs of the members that next lacks.
func (r *Roster) Without(next *Roster) (ids []uint64) {
	for _, m := range r.Members {
		if next.index(m.Key) < 0 {
			ids = append(ids, m.ID())
		}
	}
	return ids
}

// Plain returns a change without what only tidies the roster, which a voter of the first release would not keep.
// A newcomer then gets a numbered name, and an ephemeral member is listed as any other.
func (c Change) Plain() Change {
	if c.Admit != nil {
		admission := *c.Admit
		admission.Member.Ephemeral = false
		admission.Member.Returned = 0
		c.Admit = &admission
		c.Forget = nil
	}
	if c.Update != nil {
		member := *c.Update
		member.Ephemeral = false
		c.Update = &member
	}
	return c
}
