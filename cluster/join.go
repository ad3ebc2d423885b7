package cluster

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// Invite returns a line for Config.Join, which any number of nodes can use until it expires.
func (n *Node) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	return n.newInvite(ctx, roster.Ticket{Expires: time.Now().Add(validFor)})
}

func (n *Node) newInvite(ctx context.Context, ticket roster.Ticket) (string, error) {
	addrs := n.mesh.OwnAddrs()
	addrs = addrs[:min(len(addrs), 4)]
	for _, id := range n.live() { // in case this node is off by then
		if others := n.mesh.Addrs(id); id != n.id && len(others) > 0 && len(addrs) < 4 {
			addrs = append(addrs, others[0])
		}
	}
	invite := n.roster.Load().NewInvite(addrs, &ticket)
	if err := n.propose(ctx, roster.Change{Invite: &ticket}); err != nil {
		return "", err
	}
	return invite.String(), nil
}

func (n *Node) self() roster.Member {
	return roster.Member{Key: n.key, Name: n.config.Name, Addrs: n.mesh.OwnAddrs()}
}

// enter gives the node its key, its port and a roster.
func (n *Node) enter(ctx context.Context) error {
	key, stored, err := load(n.config.Dir)
	if err != nil {
		return err
	}
	secret, err := n.readInvite()
	if err != nil {
		return err
	}
	var lastPort uint16
	if stored != nil {
		if self, _ := stored.Member(roster.PublicKey(key)); len(self.Addrs) > 0 {
			lastPort = self.Addrs[0].Port()
		}
		if n.invite == nil || n.invite.Pin == stored.Pin() {
			if err = n.listen(key, lastPort); err == nil {
				n.seat = seat{lineage: stored.Lineage, vacant: awaitsFirstLog(n.config.Dir, stored, n.id)}
				n.use(stored)
			}
			return err
		}
		if len(stored.Members) > 1 {
			return fmt.Errorf("%s belongs to another cluster: start without --join and --secret-file to return to it, or run `dcc rekey` to forget it", n.config.Dir)
		}
	}
	return n.enterAsNew(ctx, secret, lastPort)
}

// enterAsNew founds or joins a cluster. It makes a new key, in case the folder came from a disk image.
func (n *Node) enterAsNew(ctx context.Context, secret []byte, lastPort uint16) error {
	// A node that joined and then could not save its key would stay in the roster as a dead member.
	if err := trouble.CheckWritable(n.config.Dir); err != nil {
		return err
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	if err := n.listen(key, lastPort); err != nil {
		return err
	}
	r := roster.Found(n.self(), secret, time.Now())
	if n.config.Join != "" {
		r, err = n.join(ctx)
		if err != nil {
			return err
		}
	}
	n.use(r)
	if err := saveKey(filepath.Join(n.config.Dir, nextIdentityFile), key); err != nil {
		return err
	}
	if err := saveRoster(n.config.Dir, r); err != nil {
		return err
	}
	return installKey(n.config.Dir, key)
}

// readInvite sets n.invite, and returns the cluster's secret if the configuration has it.
func (n *Node) readInvite() (secret []byte, err error) {
	switch {
	case n.config.Join != "" && n.config.Secret != nil:
		return nil, errors.New("--join and --secret-file are two ways into a cluster: use one")
	case n.config.Secret != nil:
		secret = roster.Stretch(n.config.Secret)
		n.invite = new((&roster.Roster{Secret: secret}).Invitation())
	case n.config.Join != "":
		n.invite = &roster.Invite{}
		*n.invite, err = roster.ParseInvite(n.config.Join, false)
	}
	return secret, err
}

func (n *Node) join(ctx context.Context) (*roster.Roster, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*changeTimeout)
	defer cancel()
	conn, _, err := n.mesh.DialCluster(ctx, n.invite.Addrs, n.invite.Pin)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the inviting cluster (%w): check that a member is up and its peer port open, or get a new invite", err)
	}
	answer, err := exchange[welcome](ctx, conn, n.newKnock())
	if answer.Refusal != "" {
		return nil, fmt.Errorf("cannot join: %s", answer.Refusal)
	}
	if err == nil {
		err = answer.Roster.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("joining broke off (%w): try again", err)
	}
	return answer.Roster, nil
}
