package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/trouble"
)

var errHostsNeedSecret = errors.New("--hosts needs --secret-file or --join on a machine that is in no cluster yet: " +
	"make a secret with `openssl rand -hex 32 > secret`, and copy it to every machine")

// An entry is what a node must have before its parts can run: a key, an open port, and a roster that lists it.
type entry struct {
	self     *self
	identity *identity
	roster   *roster.Roster
	// needsNoLog says that Raft counts on nothing from this node yet.
	needsNoLog bool
}

// enter returns to the cluster of the data folder, or else founds or joins one. The caller has locked the folder.
func enter(ctx context.Context, config Config, release gossip.Release) (entry, error) {
	warnings := newWarningList(config.Logger)
	s := &self{
		name: config.Name, ephemeral: config.Ephemeral, release: release, run: rand.Uint64(), started: time.Now(),
		life: newLifetime(warnings), warnings: warnings,
	}
	id, stored, err := load(config.Dir)
	if err != nil {
		return entry{}, err
	}
	invite, secret, err := readInvite(config)
	if err != nil {
		return entry{}, err
	}
	s.invite = invite
	if len(config.Hosts) > 0 && invite == nil && !expectsOthers(stored) {
		return entry{}, errHostsNeedSecret
	}
	if stored == nil {
		return enterAsNew(ctx, config, s, secret, 0)
	}

	var lastPort uint16
	if listed, _ := stored.Member(id.publicKey()); len(listed.Addrs) > 0 {
		lastPort = listed.Addrs[0].Port()
	}
	if invite != nil && invite.Pin != stored.Pin() {
		if len(stored.Members) > 1 {
			return entry{}, fmt.Errorf("%s belongs to another cluster: start without --join and --secret-file to return to it, or run `dcc rekey` to forget it", config.Dir)
		}
		return enterAsNew(ctx, config, s, secret, lastPort)
	}
	// On a disk that takes no new key, the old one at least lets the node serve its cache.
	if secret != nil && isUntouched(stored) && trouble.CheckWritable(config.Dir) == nil {
		return enterAsNew(ctx, config, s, secret, lastPort)
	}
	if err := listen(s, id, config, lastPort); err != nil {
		return entry{}, err
	}
	s.mesh.SetRoster(stored)
	return entry{self: s, identity: id, roster: stored, needsNoLog: awaitsFirstLog(config.Dir, stored, s.id)}, nil
}

// expectsOthers reports whether there is a roster, and other nodes are in it or can come without an invite.
func expectsOthers(r *roster.Roster) bool { return r != nil && (r.Open || len(r.Members) > 1) }

// isUntouched reports whether a roster has nothing that its only member would lose by founding the cluster again.
// The member then does so, since its folder may be in a disk image. Otherwise:
//  1. Two machines from the image start, with one key and one lineage, and each leads.
//  2. Each admits a newcomer before it hears of the other.
//  3. The newcomers have different rosters of one lineage, and neither gives way.
func isUntouched(r *roster.Roster) bool {
	return len(r.Members) == 1 && len(r.Invites) == 0 && len(r.Removed) == 0 && len(r.Forgotten) == 0 && len(r.Links) == 0
}

// enterAsNew founds or joins a cluster. It makes a new key, in case the folder came from a disk image.
func enterAsNew(ctx context.Context, config Config, s *self, secret []byte, lastPort uint16) (entry, error) {
	// A node that joined and then could not save its key would stay in the roster as a dead member.
	if err := trouble.CheckWritable(config.Dir); err != nil {
		return entry{}, err
	}
	id := newIdentity()
	if err := listen(s, id, config, lastPort); err != nil {
		return entry{}, err
	}
	r := roster.Found(s.member(), secret, time.Now())
	if config.Join != "" {
		joined, err := join(ctx, s, config)
		if err != nil {
			return entry{}, errors.Join(err, s.mesh.Close())
		}
		r = joined
	}
	s.mesh.SetRoster(r)
	if err := saveNewMember(config.Dir, id, r); err != nil {
		return entry{}, errors.Join(err, s.mesh.Close())
	}
	return entry{self: s, identity: id, roster: r, needsNoLog: true}, nil
}

// saveNewMember saves a key and its roster in such an order that no crash looks like damage.
func saveNewMember(dir string, id *identity, r *roster.Roster) error {
	if err := saveIdentity(filepath.Join(dir, nextIdentityFile), id); err != nil {
		return err
	}
	if err := saveRoster(dir, r); err != nil {
		return err
	}
	return installIdentity(dir, id)
}

// listen gives s its key and opens its peer port.
func listen(s *self, id *identity, config Config, lastPort uint16) error {
	address := config.Listen
	addr, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return fmt.Errorf("the peer address %q is not a host and port (%w): write it like :7951", address, err)
	}
	s.key = id.publicKey()
	s.id = roster.IDOf(s.key)
	s.mesh, err = mesh.Listen(addr, lastPort, id.privateKey(), s.release.Level)
	if err != nil {
		return fmt.Errorf("cannot listen for peers (%w): stop what uses the port, or choose another with --peer-listen", err)
	}
	s.mesh.ReportUnreached(config.Unreached)
	return nil
}

// readInvite returns the invite that the configuration has or implies, and the cluster's secret if it has that. Both may be nil.
func readInvite(config Config) (invite *roster.Invite, secret []byte, err error) {
	switch {
	case config.Join != "" && config.Secret != nil:
		err = errors.New("--join and --secret-file are two ways into a cluster: use one")
	case config.Secret != nil:
		secret = roster.Stretch(config.Secret)
		open := roster.Roster{Secret: secret}
		invite = new(open.Invitation())
	case config.Join != "":
		invite = &roster.Invite{}
		*invite, err = roster.ParseInvite(config.Join, false)
	}
	return invite, secret, err
}
