package httpcache

import (
	"strconv"
	"time"
)

// Forward is why a request went to the origin (RFC 9211 §2.2).
type Forward string

// The reasons that dcc gives.
const (
	Bypass       Forward = "bypass"
	ByMethod     Forward = "method"
	URIMiss      Forward = "uri-miss"
	VaryMiss     Forward = "vary-miss"
	ByRequest    Forward = "request"
	BecauseStale Forward = "stale"
	Partial      Forward = "partial"
)

// Status is dcc's member of a Cache-Status field.
type Status struct {
	Hit bool
	// Forward is empty for a hit, and for a reply that dcc made up.
	Forward           Forward
	OriginStatus      int // if it is not the one that the client gets
	Stored, Collapsed bool
	Detail            string
	// StaleFor is how long ago a stale hit's lifetime ended.
	StaleFor time.Duration
}

// Append appends the member to buf.
func (s Status) Append(buf []byte) []byte {
	buf = append(buf, "dcc"...)
	if s.Hit {
		buf = append(buf, "; hit"...)
	} else if s.Forward != "" {
		buf = append(append(buf, "; fwd="...), s.Forward...)
	}
	if s.OriginStatus != 0 {
		buf = strconv.AppendInt(append(buf, "; fwd-status="...), int64(s.OriginStatus), 10)
	}
	if s.Stored {
		buf = append(buf, "; stored"...)
	}
	if s.Collapsed {
		buf = append(buf, "; collapsed"...)
	}
	if s.Detail != "" {
		buf = append(append(buf, "; detail="...), s.Detail...)
	}
	if s.StaleFor > 0 {
		buf = strconv.AppendInt(append(buf, "; ttl=-"...), int64(s.StaleFor/time.Second)+1, 10)
	}
	return buf
}

func (s Status) String() string { return string(s.Append(make([]byte, 0, 64))) }
