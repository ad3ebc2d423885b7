package traffic

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

// A Download is a body that is on its way to this node.
type Download struct {
	// ID is the same for as long as the download lasts.
	ID    uint64
	Began time.Time
	// URL has no query. It is empty if only other machines have asked.
	URL string
	// Body is the same for all requests that read one stored body. It is zero for a reply that is only passed on.
	Body uint64
	// Requests counts those that wait for it.
	Requests int
	Progress
}

// Progress is how far a download has come, and where its bytes are coming from now.
type Progress struct {
	// Size is -1 while it is unknown.
	Bytes, Size          int64
	FromOrigin, FromSite bool
	FromPeers            []uint64
}

// downloads costs a request two short locks, and nothing for each byte: progress is looked up only when somebody asks.
type downloads struct {
	mu     sync.Mutex
	active map[uint64]*watchedDownload
	lastID uint64
}

type watchedDownload struct {
	Download
	mu       sync.Mutex
	progress func() Progress // It is nil once the request has ended.
}

// WatchDownload lists a request's body until end is called. progress is called from other goroutines, but never after end has returned.
func (l *Log) WatchDownload(r Request, body uint64, progress func() Progress) (end func()) {
	d := &watchedDownload{Download: Download{Began: time.Now(), Body: body, Requests: 1}, progress: progress}
	if r.Client == "" {
		d.URL = r.ShortURL()
	}
	all := &l.downloads
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.active == nil {
		all.active = map[uint64]*watchedDownload{}
	}
	all.lastID++
	d.ID = all.lastID
	all.active[d.ID] = d
	return func() { all.end(d) }
}

func (all *downloads) end(d *watchedDownload) {
	all.mu.Lock()
	delete(all.active, d.ID)
	all.mu.Unlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.progress = nil
}

// look reports false if the request has ended, or only its client has bytes left to read.
func (d *watchedDownload) look() (now Download, underWay bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.progress == nil {
		return Download{}, false
	}
	now = d.Download
	now.Progress = d.progress()
	return now, now.Size < 0 || now.Bytes < now.Size
}

// Downloads returns those under way, oldest first. Requests for one stored body make one download.
func (l *Log) Downloads() []Download {
	all := &l.downloads
	all.mu.Lock()
	watched := slices.Collect(maps.Values(all.active))
	all.mu.Unlock()
	slices.SortFunc(watched, func(a, b *watchedDownload) int { return cmp.Compare(a.ID, b.ID) })
	var list []Download
	indexOfBody := map[uint64]int{}
	for _, w := range watched {
		d, underWay := w.look()
		if !underWay {
			continue
		}
		if i, listed := indexOfBody[d.Body]; listed && d.Body != 0 {
			list[i].merge(d)
			continue
		}
		indexOfBody[d.Body] = len(list)
		list = append(list, d)
	}
	return list
}

func (d *Download) merge(other Download) {
	d.Requests++
	d.URL = cmp.Or(d.URL, other.URL)
	d.Bytes = max(d.Bytes, other.Bytes)
	d.FromOrigin = d.FromOrigin || other.FromOrigin
	d.FromSite = d.FromSite || other.FromSite
}
