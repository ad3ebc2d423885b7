package node

import (
	"context"
	"fmt"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
)

type none = struct{}

func (n *Node) handleAdmin() {
	n.handleGuests()
	n.handleBypasses()
	n.handleProcess()
	admin.GetStatus.Handle(&n.admin, func(context.Context, none) (admin.Status, error) { return n.Status(), nil })
	admin.Invite.Handle(&n.admin, n.Invite)
	admin.Purge.Handle(&n.admin, n.purge)
	admin.Warm.Handle(&n.admin, n.warm)
	admin.Explain.Handle(&n.admin, n.explain)
	admin.List.Handle(&n.admin, n.list)
	admin.Reload.Handle(&n.admin, n.reload)
	admin.Probe.Handle(&n.admin, n.probe)
	admin.ProbeWayOut.Handle(&n.admin, n.probeWayOut)
	admin.GetConfig.Handle(&n.admin, func(context.Context, none) (config.Listing, error) { return n.current.Load().settings.Listing(), nil })
	admin.Dashboard.Handle(&n.admin, func(context.Context, none) (string, error) {
		return "http://" + n.Addr() + "/#key=" + n.admin.Token(), nil
	})
	admin.Leave.Handle(&n.admin, n.leave)
	admin.Remove.Handle(&n.admin, n.remove)
	admin.RemoveDown.Handle(&n.admin, n.removeDown)
	admin.Recover.Handle(&n.admin, n.recoverQuorum)
	admin.Check.Handle(&n.admin, n.check)
}

func (n *Node) recoverQuorum(ctx context.Context, _ none) (none, error) {
	member, err := n.member()
	if err != nil {
		return none{}, err
	}
	return none{}, member.Recover(ctx)
}

func (n *Node) purge(ctx context.Context, request admin.PurgeRequest) (admin.PurgeResult, error) {
	c := n.hold()
	defer c.release()
	heard, err := c.cache.Manager.Purge(ctx, request.URL, request.ByPrefix)
	if err == nil && c.standIn != nil {
		reach := "from memory"
		if c.hasDisk() {
			reach = "on this machine"
		}
		err = fmt.Errorf("purged %s only, so purge again once this is mended: %w", reach, c.standIn.refusal())
	}
	result := admin.PurgeResult{Heard: []string{}, Later: []string{}}
	for _, m := range c.members() {
		if slices.Contains(heard, m.ID) {
			result.Heard = append(result.Heard, m.Name)
		} else {
			result.Later = append(result.Later, m.Name)
		}
	}
	return result, err
}

func (n *Node) leave(ctx context.Context, _ none) (none, error) {
	member, err := n.member()
	if err != nil {
		return none{}, err
	}
	memory, handedOver := n.core.Load().cache.Memory, false
	err = member.Leave(ctx, func() {
		ctx, cancel := context.WithTimeout(ctx, 5*stopGrace)
		defer cancel()
		_, handedOver = memory.Leave(ctx), true // the directory heals without a handover
	})
	if err != nil && handedOver { // it is a home again once it has been alone
		memory.SetLive([]dsm.NodeID{})
		member.Watch(memory.SetLive)
	}
	return none{}, err
}
