package clients

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

const kitFolderName = "dcc-clients"

// makeKitFolder returns a folder that no other user can change, or "". It is in the user's cache folder, or else in the
// temporary one: a home may be missing or read-only, and under `sudo -E` it is another user's.
func makeKitFolder(env Environment) string {
	if runtime.GOOS == "windows" {
		folder := filepath.Join(env.Get("LocalAppData"), "dcc", "clients")
		if !filepath.IsAbs(folder) || os.MkdirAll(folder, 0o700) != nil {
			return ""
		}
		return folder
	}
	temporary := filepath.Join(cmp.Or(env.Get("TMPDIR"), "/tmp"), fmt.Sprint("dcc-", os.Geteuid()))
	for _, parent := range []string{cacheFolder(env), temporary} {
		folder := filepath.Join(parent, kitFolderName)
		if filepath.IsAbs(parent) && makeOwnFolder(parent) && makeOwnFolder(folder) {
			return folder
		}
	}
	return ""
}

func cacheFolder(env Environment) string {
	if filepath.IsAbs(env.Get("XDG_CACHE_HOME")) {
		return env.Get("XDG_CACHE_HOME")
	}
	return filepath.Join(env.Get("HOME"), ".cache")
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
