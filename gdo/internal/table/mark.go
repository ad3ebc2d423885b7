package table

import "math"

// A Mark is a tenure in two bytes, so that each holding can have one. Two tenures
// with one mark cost only some documents. Zero is no tenure.
type Mark uint16

// MaxMark is the largest mark of a tenure.
const MaxMark Mark = math.MaxUint16 - 1

// MarkOf returns the mark of a tenure.
func MarkOf(tenure uint64) Mark {
	if tenure == 0 {
		return 0
	}
	return Mark(tenure%uint64(MaxMark)) + 1
}
