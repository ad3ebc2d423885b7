package node

import (
	"context"
	"fmt"
	"strings"

	"github.com/dcc-cache/dcc/internal/admin"
)

func (n *Node) handleLinks() {
	admin.LinkInvite.Handle(&n.admin, func(ctx context.Context, r admin.LinkRequest) (string, error) {
		member, err := n.member()
		if err != nil {
			return "", err
		}
		return member.InviteSite(ctx, r.ValidFor, r.Name)
	})
	admin.LinkAdd.Handle(&n.admin, func(ctx context.Context, r admin.LinkRequest) (string, error) {
		member, err := n.member()
		if err != nil {
			return "", err
		}
		site, err := member.Link(ctx, r.Invite, r.Name)
		return site.Name, err
	})
	admin.LinkRemove.Handle(&n.admin, n.unlink)
}

func (n *Node) unlink(ctx context.Context, name string) (heard bool, err error) {
	member, err := n.member()
	if err != nil {
		return false, err
	}
	var names []string
	for _, site := range member.Sites() {
		if site.Name == name {
			return member.Unlink(ctx, site.ID)
		}
		names = append(names, site.Name)
	}
	if names == nil {
		return false, fmt.Errorf("no link is called %q: this cluster has none", name)
	}
	return false, fmt.Errorf("no link is called %q: the links are %s", name, strings.Join(names, ", "))
}

func (c *core) links() []admin.Link {
	links := []admin.Link{}
	for _, s := range c.cache.Links.Status() {
		links = append(links, admin.Link{
			Name: s.Name, State: s.State.String(), Answers: s.Answers, Latency: s.Latency.Seconds(),
			Documents: s.Documents, Summarised: s.Summarised, Hits: s.Hits, FalseHits: s.FalseHits,
		})
	}
	return links
}
