package clients

func makeOwnFolder(string) bool { return false }

// IsAnothers is for sudo, which Windows lacks.
func IsAnothers(string) bool { return false }
