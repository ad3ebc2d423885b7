package store

import (
	"errors"
	"slices"
)

// isPassing reports whether err says that the machine is short of something
// for now, such as descriptors or memory. Such an error says nothing of the disk
// or of a file, so it never ends an extent.
func isPassing(err error) bool {
	return slices.ContainsFunc(passingErrors, func(passing error) bool { return errors.Is(err, passing) })
}

// ifPassing returns err if it is passing, and otherwise nil.
func ifPassing(err error) error {
	if isPassing(err) {
		return err
	}
	return nil
}
