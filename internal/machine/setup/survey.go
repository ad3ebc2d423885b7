package setup

import (
	"context"
	"slices"
)

// SetUp names the programs that use the cache, by the user's settings or by the system's.
func (m Machine) SetUp(ctx context.Context) []string {
	return m.survey(ctx, func(Change) bool { return false })
}

// PointedAtNode is SetUp with the programs whose copies of the roots are out of date. They depend on the node no less.
func (m Machine) PointedAtNode(ctx context.Context) []string {
	return m.survey(ctx, func(c Change) bool { return c.IsOwn() && len(c.Added) == 0 && exists(c.Path) })
}

// survey names the programs that lack no change but minor ones.
func (m Machine) survey(ctx context.Context, isMinor func(Change) bool) []string {
	// A program uses the cache even if it lacks a host that this shell's no_proxy has.
	m.NoProxy, m.looking = nil, true
	user, system := m, m
	user.Root, system.Home = "", ""
	lacksNothing := func(m Machine, name string) bool {
		changes, leftOut, err := m.planTool(ctx, name)
		return err == nil && len(leftOut) == 0 && len(slices.DeleteFunc(changes, isMinor)) == 0
	}
	return slices.DeleteFunc(Tools(), func(name string) bool { return !lacksNothing(user, name) && !lacksNothing(system, name) })
}

// NotSetUp names the programs that are here, and that are not among those that are set up.
func (m Machine) NotSetUp(setUp []string) []string {
	return slices.DeleteFunc(Tools(), func(name string) bool {
		isHere := slices.ContainsFunc(tools, func(t tool) bool { return t.name == name && m.finds(t) })
		return !isHere || slices.Contains(setUp, name)
	})
}
