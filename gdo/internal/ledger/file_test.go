package ledger

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestDamagedLedgerPutsOnlyItsOwnPastInDoubt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "purges")
	Check(os.WriteFile(path, nil, 0o600))
	Must(Open(path, 1))
	l := Must(Open(path, 1)) // the doubt outlives a restart
	peer := Must(Open("", 2))
	tell(l, peer)
	if l.Judge("url", nil, true) != Unknown {
		t.Error("a document from before the damage is trusted")
	}
	if l.Judge("url", peer.Vector(), false) != Untouched || peer.Judge("url", nil, true) != Untouched {
		t.Error("the doubt has spread")
	}
}

func TestLedgerComesBackAfterItsFolderWasUnusable(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "cache")
	path := filepath.Join(dir, "purges")
	Check(os.WriteFile(dir, nil, 0o600))
	l := Must(Open(path, 1))
	if _, err := l.Add(Record{Name: Name("url")}); err == nil || l.Mend() == nil || l.Judge("url", nil, true) != Purged {
		t.Fatal("the ledger must report the disk, and go on in memory")
	}
	for range 2 { // the first time removes the obstacle, and the second the ledger's own folder
		Check(os.RemoveAll(dir))
		Check(l.Mend())
		if Must(Open(path, 1)).Judge("url", nil, true) != Purged {
			t.Error("the purge was not saved")
		}
	}
}
