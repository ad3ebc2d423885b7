package lrc

// cache holds the node's copies of pages, which all its processes share.
type cache struct {
	shards [Shards]cachedShard
	ring   []Page // bounds the copies: a new one displaces the oldest
	next   int
}

// cachedShard keeps one invariant: every copy holds all writes up to seen.
type cachedShard struct {
	tenure Tenure
	seen   uint64
	pages  map[uint32]cachedPage
}

type cachedPage struct {
	data    image
	version uint64
	slot    int
}

// get returns a copy and the latest interval that it is known to be current at.
func (c *cache) get(page Page) (image, uint64) {
	s := &c.shards[page.Shard]
	p := s.pages[page.Index]
	return p.data, max(p.version, s.seen)
}

// put keeps a copy that was current at the end of span. A reply that later
// notices have overtaken is not kept: they could not invalidate it.
func (c *cache) put(span Span, index uint32, data image) {
	s := &c.shards[span.Shard]
	p, present := s.pages[index]
	if s.tenure != span.Tenure || span.To < s.seen || span.To < p.version {
		return
	}
	if !present {
		p.slot, c.next = c.next, (c.next+1)%len(c.ring)
		old := c.ring[p.slot]
		if pages := c.shards[old.Shard].pages; pages[old.Index].slot == p.slot {
			delete(pages, old.Index)
		}
		c.ring[p.slot] = Page{span.Shard, index}
	}
	if s.pages == nil {
		s.pages = map[uint32]cachedPage{}
	}
	s.pages[index] = cachedPage{data, span.To, p.slot}
}

// invalidate drops the copies that the write notices in span outdate.
func (s *cachedShard) invalidate(span Span) {
	if span.From > s.seen {
		for index, p := range s.pages {
			if p.version < span.From {
				delete(s.pages, index)
			}
		}
	}
	for _, notice := range span.Notices {
		if s.pages[notice.Page].version < notice.Interval && s.seen < notice.Interval {
			delete(s.pages, notice.Page)
		}
	}
}

// learn brings the cache up to the end of span.
func (n *Node) learn(span Span) {
	s := &n.cache.shards[span.Shard]
	if s.tenure != span.Tenure || span.To <= s.seen {
		return
	}
	n.stats.WriteNotices += uint64(len(span.since(s.seen).Notices))
	s.invalidate(span)
	s.seen = span.To
}

// adopt takes a home's word for its shard's tenure, and reports whether it replaced another.
func (n *Node) adopt(span Span) bool {
	s := &n.cache.shards[span.Shard]
	previous := s.tenure
	if previous == span.Tenure {
		return false
	}
	*s = cachedShard{tenure: span.Tenure, seen: span.To}
	if previous != 0 {
		n.config.OnReset(span.Shard)
	}
	return previous != 0
}
