package dashboard

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/dcc-cache/dcc/internal/traffic"
)

func newMetrics(config Config) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{config}, collectors.NewGoCollector())
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
}

// A collector reads the node's counters when asked. It names no URL, client or member.
type collector struct{ config Config }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	emitter := func(kind prometheus.ValueType) func(name, help string, value float64, label ...string) {
		return func(name, help string, value float64, label ...string) {
			names, values := label[:len(label)/2], label[len(label)/2:]
			metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc("dcc_"+name, help, names, nil), kind, value, values...)
		}
	}
	counter, gauge := emitter(prometheus.CounterValue), emitter(prometheus.GaugeValue)
	for i, count := range c.config.Traffic.Totals() {
		source := traffic.Source(i).String()
		counter("requests_total", "Requests answered, by where the body came from.", float64(count.Requests), "source", source)
		counter("response_bytes_total", "Bytes of bodies sent to clients, by where they came from.", float64(count.Bytes), "source", source)
	}
	for reason, count := range c.config.Setbacks.Snapshot() {
		counter("setbacks_total", "Times that a source was passed over or a fetch repeated, by reason.", float64(count), "reason", string(reason))
	}
	s, alive := c.config.Status(), 0
	for _, m := range s.Members {
		if m.Alive {
			alive++
		}
	}
	gauge("members", "Members of the cluster.", float64(alive), "state", "alive")
	gauge("members", "Members of the cluster.", float64(len(s.Members)-alive), "state", "down")
	gauge("warnings", "Warnings that dcc status shows.", float64(len(s.Warnings)))
	gauge("store_objects", "Documents that this node holds.", float64(s.Store.Objects))
	gauge("store_bytes", "Disk in use.", float64(s.Store.Bytes))
	gauge("store_limit_bytes", "The most disk to use.", float64(s.Store.Limit))
	counter("disk_errors_total", "Writes to the cache that failed.", float64(s.Store.DiskErrors))
	counter("prefetched_bytes_total", "Bytes that prefetching took from origins.", float64(s.Store.Prefetched))
	counter("peer_sent_bytes_total", "Bytes sent to other members.", float64(s.PeerBytesSent))
	counter("dsm_lock_acquires_total", "Locks acquired in the shared memory.", float64(s.DSM.LockAcquires))
	counter("dsm_page_faults_total", "Pages brought from their homes.", float64(s.DSM.PageFaults))
	counter("dsm_diffs_total", "Diffs sent to homes.", float64(s.DSM.Diffs))
	counter("dsm_write_notices_total", "Write notices received.", float64(s.DSM.WriteNotices))
	counter("dsm_messages_total", "Messages that the shared memory sent.", float64(s.DSM.Messages))
	for _, l := range s.Links {
		up := 0.0
		if l.State == "connected" {
			up = 1
		}
		gauge("link_up", "Whether a linked site is connected.", up, "site", l.Name)
		counter("link_false_hits_total", "Requests to a linked site that it could not answer.", float64(l.FalseHits), "site", l.Name)
	}
}
