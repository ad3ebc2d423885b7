package clients

func isAnothersHome(string) bool { return false }
