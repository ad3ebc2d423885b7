package clients

import "path"

// The files by which `sudo dcc setup` gives the CA to the programs of every user. The node's own folder may be private.
const (
	SharedFolder = "/etc/dcc-clients"
	// FirefoxCA is where the snap can read it too.
	FirefoxCA = "/etc/firefox/policies/certificates/dcc.pem"
)

// SharedBundle returns the path of a program's roots. Each has its own, which keeps those that it had before.
func SharedBundle(program string) string { return path.Join(SharedFolder, program+"-bundle.pem") }
