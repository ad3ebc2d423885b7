package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// remove has the member of that name refused for good, and the forgotten ones too.
// Those are usually its earlier images, by which the machine could otherwise return.
func (n *Node) remove(ctx context.Context, name string) (none, error) {
	member, err := n.member()
	if err != nil {
		return none{}, err
	}
	members := member.Members()
	found := false
	for _, m := range slices.Concat(members, member.Forgotten()) {
		if m.Name != name {
			continue
		}
		found = true
		if err := member.Remove(ctx, m.ID); err != nil {
			return none{}, err
		}
	}
	if found {
		return none{}, nil
	}
	var names []string
	for _, m := range members {
		names = append(names, m.Name)
	}
	return none{}, fmt.Errorf("no member is called %q: the members are %s", name, strings.Join(names, ", "))
}

// removeDown has the members forgotten that have been away for at least that long, and returns their names.
func (n *Node) removeDown(ctx context.Context, awayFor time.Duration) ([]string, error) {
	member, err := n.member()
	if err != nil {
		return nil, err
	}
	var ids []uint64
	var names []string
	for _, m := range member.Members() {
		if !m.Alive && (awayFor == 0 || time.Since(m.AwaySince) >= awayFor) {
			ids = append(ids, m.ID)
			names = append(names, m.Name)
		}
	}
	return names, member.Forget(ctx, ids)
}
