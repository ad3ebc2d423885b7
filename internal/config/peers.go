package config

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/dcc-cache/dcc/internal/net/upload"
)

const unlimited = "unlimited"

// An UploadRate is a number of bytes a second. Zero is unlimited.
type UploadRate struct{ PerSecond Size }

// rateSyntax has a number, a multiplier such as M or Mi, a unit, and the words for "a second".
var rateSyntax = regexp.MustCompile(`(?i)^([0-9.]+)\s*((?:[kmgt]i?)?)(bits?|bytes?|b|)\s*(ps|/\s*(?:s|sec|second)|)$`)

// UnmarshalText reads a rate such as 5MB, 5MiB/s, 40Mbit, 40Mbps or unlimited.
func (r *UploadRate) UnmarshalText(text []byte) error {
	written := strings.TrimSpace(string(text))
	if written == "0" || strings.EqualFold(written, unlimited) {
		r.PerSecond = 0
		return nil
	}
	var size Size
	parts := rateSyntax.FindStringSubmatch(written)
	if parts == nil || size.UnmarshalText([]byte(parts[1]+parts[2])) != nil {
		return fmt.Errorf("%q is not a rate: write it like 5MB, 1.5MiB/s, 40Mbit or unlimited", text)
	}
	number, multiplier, unit, perSecond := parts[1], parts[2], parts[3], parts[4]
	// "5mb" is a size, as it is for other settings. "5Mb", "5mb/s" and "5MBPS" are written for both units.
	isPlainSize := perSecond == "" && multiplier == strings.ToLower(multiplier)
	switch {
	case strings.HasPrefix(strings.ToLower(unit), "bit"), unit+perSecond == "bps":
		size /= 8
	case unit == "b" && !isPlainSize, perSecond == "PS":
		amount := number + strings.Replace(strings.ToUpper(multiplier), "I", "i", 1)
		return fmt.Errorf("%q could be bits or bytes: write %sbit or %sB", text, amount, amount)
	}
	if size < upload.MinRate {
		return fmt.Errorf("%q is too slow for peers to wait for: give at least %s, with a unit, or unlimited", text, Size(upload.MinRate))
	}
	r.PerSecond = size
	return nil
}

func (r UploadRate) String() string {
	if r.PerSecond == 0 {
		return unlimited
	}
	return r.PerSecond.String()
}

// A PeerTrust says what a node takes from other nodes.
type PeerTrust struct{ HashedOnly bool }

// UnmarshalText reads all or hashed.
func (p *PeerTrust) UnmarshalText(text []byte) error {
	switch strings.ToLower(strings.TrimSpace(string(text))) {
	case "all":
		p.HashedOnly = false
	case "hashed":
		p.HashedOnly = true
	default:
		return fmt.Errorf("%q is not a kind of trust: write all or hashed", text)
	}
	return nil
}

func (p PeerTrust) String() string {
	if p.HashedOnly {
		return "hashed"
	}
	return "all"
}
