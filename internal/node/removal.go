package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// remove has a member refused for good. It also finds one that has been forgotten, which could otherwise return.
func (n *Node) remove(ctx context.Context, name string) (none, error) {
	member, err := n.member()
	if err != nil {
		return none{}, err
	}
	var names []string
	for _, m := range member.Members() {
		if m.Name == name {
			return none{}, member.Remove(ctx, m.ID)
		}
		names = append(names, m.Name)
	}
	found := false
	for _, m := range slices.Backward(member.Forgotten()) {
		if m.Name != name {
			continue
		}
		found = true
		if err := member.Remove(ctx, m.ID); err != nil {
			return none{}, err
		}
	}
	if !found {
		return none{}, fmt.Errorf("no member is called %q: the members are %s", name, strings.Join(names, ", "))
	}
	return none{}, nil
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
