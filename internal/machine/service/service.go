// Package service has the system start a node at boot.
package service

const description = "dcc, a web cache that the machines of a LAN share"

// A Service is a command line for the system to run.
type Service struct {
	Program string
	Args    []string
	// User is whom a service of the system runs as, if not root. On Windows it has an account of its own.
	User string
	// Files are what that account must be let into.
	Files Files
}

// Files are the paths that a node uses. An empty one stands for none.
type Files struct {
	Data      string
	AccessLog string
	// Read are the files that the node only reads.
	Read []string
}
