//go:build !windows

package safefile

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestFolderIsSyncedOnceItHasTheFile(t *testing.T) {
	defer func() { syncFile = (*os.File).Sync }()
	for name, write := range map[string]func(path string){
		"Write":        func(path string) { Check(Write(path, nil)) },
		"Share":        func(path string) { Check(Share(path, nil)) },
		"LoadOrCreate": func(path string) { Must(LoadOrCreate(path, 1, func() (int, error) { return 1, nil })) },
	} {
		dir := t.TempDir()
		path := filepath.Join(dir, "file")
		synced := false
		syncFile = func(folder *os.File) error {
			_, err := os.Stat(path)
			synced = err == nil && folder.Name() == dir
			return nil
		}
		write(path)
		if !synced {
			t.Errorf("%s did not sync the folder after it had named the file", name)
		}
	}
}
