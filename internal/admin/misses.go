package admin

import (
	"cmp"
	"slices"

	"github.com/dcc-cache/dcc/internal/traffic"
)

// A Miss counts the replies that came from the origin for one reason.
type Miss struct {
	Reason string `json:"reason"`
	// Meaning is the reason as a sentence with no full stop.
	Meaning string `json:"meaning"`
	traffic.Count
}

// ListMisses returns the reasons that have occurred, with the most bytes first.
func ListMisses(counts traffic.Misses) []Miss {
	list := []Miss{}
	for reason := range traffic.MissKinds {
		if counts[reason].Requests > 0 {
			list = append(list, Miss{reason.String(), reason.Meaning(), counts[reason]})
		}
	}
	slices.SortStableFunc(list, func(a, b Miss) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return list
}
