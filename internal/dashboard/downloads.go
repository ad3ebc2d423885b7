package dashboard

import (
	"cmp"
	"net/http"
	"time"
)

const (
	maxDownloads = 20
	// leastDownloadAge keeps the downloads that end at once from flickering through the list.
	leastDownloadAge = 500 * time.Millisecond
)

type downloadList struct {
	// Downloads has the oldest of Count.
	Downloads []download `json:"downloads"`
	Count     int        `json:"count"`
	Locked    bool       `json:"locked"`
}

type download struct {
	ID uint64 `json:"id"`
	// URL is empty without the key, and for a client on another machine.
	URL   string `json:"url"`
	Bytes int64  `json:"bytes"`
	// Size is -1 while it is unknown.
	Size     int64 `json:"size"`
	Requests int   `json:"requests"`
	// These say where bytes are coming from now.
	Origin bool     `json:"origin"`
	Site   bool     `json:"site"`
	Peers  []string `json:"peers"`
}

func (p *Pages) downloads(w http.ResponseWriter, r *http.Request) {
	reply := downloadList{Downloads: []download{}, Locked: !p.config.Admits(r)}
	names := p.config.Names()
	for _, d := range p.config.Traffic.Downloads() {
		if time.Since(d.Began) < leastDownloadAge {
			continue
		}
		reply.Count++
		if reply.Count > maxDownloads {
			continue
		}
		shown := download{ID: d.ID, Bytes: d.Bytes, Size: d.Size, Requests: d.Requests, Origin: d.FromOrigin, Site: d.FromSite, Peers: []string{}}
		if !reply.Locked {
			shown.URL = d.URL
		}
		for _, id := range d.FromPeers {
			shown.Peers = append(shown.Peers, cmp.Or(names[id], "a former member"))
		}
		reply.Downloads = append(reply.Downloads, shown)
	}
	send(w, reply, nil)
}
