package node

import (
	"fmt"
	"net"
	"net/http"

	"github.com/dcc-cache/dcc/internal/admin"
)

// Status describes the node and its cluster.
func (n *Node) Status() admin.Status {
	stats := n.cache.Memory.Stats()
	status := admin.Status{
		Listen: n.Addr(), Links: n.links(), PeerBytesSent: n.cluster.BytesSent(),
		Store: admin.Store{
			Objects: n.cache.Directory.Len(), Bytes: stats.ExtentBytes, Limit: int64(n.settings.CacheSize), Room: max(stats.ExtentRoom, 0), DiskErrors: stats.DiskErrors,
			Thresholds: n.cache.Directory.Thresholds(), Prefetched: n.cache.Manager.Prefetched(),
		},
		DSM: admin.DSM{
			LockAcquires: stats.LockAcquires, PageFaults: stats.PageFaults, Diffs: stats.Diffs,
			WriteNotices: stats.WriteNotices, Messages: stats.Messages,
		},
	}
	if reason := n.cluster.Aside(); reason != nil {
		status.Alone = reason.Error()
	}
	for _, m := range n.cluster.Members() {
		member := admin.Member{Name: m.Name, Alive: m.Alive, Voter: m.Voter, Addresses: []string{}}
		for _, addr := range m.Addrs {
			member.Addresses = append(member.Addresses, addr.String())
		}
		if status.Members = append(status.Members, member); m.ID == n.cluster.ID() {
			status.Name = m.Name
		}
	}
	return status
}

// pages answers the requests that are addressed to the proxy itself. Any web
// page can cause those, so they say nothing of the cluster or the cache.
func (n *Node) pages() http.Handler {
	mux := http.NewServeMux()
	page := func(pattern, contentType, format string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			own, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
			w.Header().Set("Content-Type", contentType)
			w.Header().Set("Cache-Control", "no-store")
			_, _ = fmt.Fprintf(w, format, own)
		})
	}
	const plain = "text/plain; charset=utf-8"
	page("GET /{$}", plain, "dcc is running. Use http://%s as the proxy for HTTP and HTTPS.\n`dcc status` shows the cluster.\n")
	page("GET /healthz", plain, "ok%.0s\n")
	page("GET /proxy.pac", "application/x-ns-proxy-autoconfig", "function FindProxyForURL(url, host) { return \"PROXY %s; DIRECT\"; }\n")
	return mux
}
