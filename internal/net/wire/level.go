package wire

// A Level says which features a node has. Each release that adds something that its
// peers must understand adds a level, and uses it only with the peers that have it.
type Level uint16

// The levels. The numbers are on the wire.
const (
	// FirstLevel is that of a node which names none.
	FirstLevel Level = 1
	// ExtraLevel keeps the fields that it does not know.
	ExtraLevel Level = 2
	// SparseLevel holds parts of extents, and tells its peers which.
	SparseLevel Level = 3
	// LabLevel looks after a room of machines: it forgets members that stay away, and tells its peers how it is doing.
	LabLevel Level = 4

	// OwnLevel is this release's.
	OwnLevel = LabLevel
)
