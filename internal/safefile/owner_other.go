//go:build !unix

package safefile

import "os"

// copyOwner does nothing, since a new file inherits the permissions of its folder.
func copyOwner(string, os.FileInfo) error { return nil }
