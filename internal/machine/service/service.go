// Package service has the system start a node at boot.
package service

const description = "dcc, a web cache that the machines of a LAN share"

// A Service is a command line for the system to run.
type Service struct {
	Program string
	Args    []string
	// User is whom a service of the system runs as, if not root.
	User string
}
