package node

import (
	"context"
	"fmt"
	"strings"

	"github.com/dcc-cache/dcc/internal/admin"
)

func (n *Node) handleLinks() {
	admin.LinkInvite.Handle(&n.admin, func(ctx context.Context, r admin.LinkRequest) (string, error) {
		return n.cluster.InviteSite(ctx, r.ValidFor, r.Name)
	})
	admin.LinkAdd.Handle(&n.admin, func(ctx context.Context, r admin.LinkRequest) (string, error) {
		site, err := n.cluster.Link(ctx, r.Invite, r.Name)
		return site.Name, err
	})
	admin.LinkRemove.Handle(&n.admin, n.unlink)
}

func (n *Node) unlink(ctx context.Context, name string) (heard bool, err error) {
	var names []string
	for _, site := range n.cluster.Sites() {
		if site.Name == name {
			return n.cluster.Unlink(ctx, site.ID)
		}
		names = append(names, site.Name)
	}
	if names == nil {
		return false, fmt.Errorf("no link is called %q: this cluster has none", name)
	}
	return false, fmt.Errorf("no link is called %q: the links are %s", name, strings.Join(names, ", "))
}

func (n *Node) links() []admin.Link {
	links := []admin.Link{}
	for _, s := range n.cache.Links.Status() {
		links = append(links, admin.Link{
			Name: s.Name, State: s.State.String(), Answers: s.Answers, Latency: s.Latency.Seconds(),
			Documents: s.Documents, Summarised: s.Summarised, Hits: s.Hits, FalseHits: s.FalseHits,
		})
	}
	return links
}
