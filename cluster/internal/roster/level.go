package roster

import (
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Level returns the level that a node needs in order to rewrite r without loss. A node at wire.FirstLevel
// drops the fields that it does not know, so a release that adds a field must count it here while it is set.
func (r *Roster) Level() wire.Level {
	level := max(levelOf(r.Unknown), levelOf(r.Lineage.Unknown))
	for _, m := range r.Members {
		level = max(level, levelOf(m.Unknown))
		if m.Ephemeral || m.Returned != 0 {
			level = max(level, wire.ExtraLevel)
		}
	}
	if len(r.Forgotten) > 0 {
		level = max(level, wire.ExtraLevel)
	}
	for _, t := range r.Invites {
		level = max(level, levelOf(t.Unknown))
	}
	for _, l := range r.Links {
		level = max(level, l.level())
	}
	return level
}

// Level returns the level that a leader needs in order to put all of c.Plain into the roster.
func (c Change) Level() wire.Level {
	c = c.Plain()
	if len(c.Forget) > 0 || len(c.Remember) > 0 {
		return wire.LabLevel
	}
	var added Roster
	if c.Admit != nil {
		added.Members = append(added.Members, c.Admit.Member)
	}
	if c.Update != nil {
		added.Members = append(added.Members, *c.Update)
	}
	if c.Invite != nil {
		added.Invites = append(added.Invites, *c.Invite)
	}
	if c.Link != nil {
		added.Links = append(added.Links, *c.Link)
	}
	if c.Relink != nil {
		added.Links = append(added.Links, *c.Relink)
	}
	return added.Level()
}

func (l Link) level() wire.Level {
	level := levelOf(l.Unknown)
	for _, c := range l.Nodes {
		level = max(level, levelOf(c.Unknown))
	}
	return level
}

func levelOf(unknown jsonrecord.Unknown) wire.Level {
	if len(unknown) > 0 {
		return wire.ExtraLevel
	}
	return wire.FirstLevel
}
