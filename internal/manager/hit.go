package manager

import (
	"net/http"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/proxyreply"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// hitFields ends the head of every reply that AppendHit makes.
var hitFields = "\r\nVia: " + proxyreply.Via + "\r\nCache-Status: " + httpcache.Status{Hit: true, Detail: "local"}.String() + "\r\n\r\n"

// AppendHit answers a GET from a client on this machine, if this node has a fresh
// 200 for it in memory and nothing else need be done. It appends the head to buf.
// For any other request it returns nil, and ServeHTTP must answer.
func (m *Manager) AppendHit(buf []byte, scheme, host, target string, h http.Header) (head, body []byte) {
	request := httpcache.ParseRequest(http.MethodGet, h)
	if request.Conditional || request.ForOrigin || request.NoStore || request.Range != "" || m.isLoop(h) || h[sessionField] != nil || h[accuracyField] != nil {
		return nil, nil
	}
	query := gdo.Query{Variant: func(selector string) uint64 { return m.variant(selector, h) }}
	query.URL, _ = m.cacheKey(scheme, host, target)
	encoded, body, resident := m.config.Directory.Glance(&query)
	var stored httpcache.Stored
	if body == nil || stored.Decode(encoded) != nil || stored.Status != http.StatusOK || stored.Refresh {
		return nil, nil
	}
	if !stored.SuitsOrigin(&request) || !m.mayServeUnconfirmed(&stored) || m.policy.Load().MayNameHash(target) {
		return nil, nil
	}
	age := stored.Age(resident)
	if age >= stored.Lifetime || stored.Judge(&request, age, false) != httpcache.Serve {
		return nil, nil
	}
	m.config.Traffic.Add(traffic.Request{Ended: time.Now(), Method: http.MethodGet, URL: query.URL, Status: http.StatusOK, Type: stored.Fields.Get("Content-Type"), Bytes: int64(len(body))})
	buf = append(append(buf, "HTTP/1.1 200 OK\r\n"...), stored.Fields...)
	buf = strconv.AppendInt(append(buf, "Age: "...), int64(age/time.Second), 10)
	buf = strconv.AppendInt(append(buf, "\r\nContent-Length: "...), int64(len(body)), 10)
	return append(buf, hitFields...), body
}
