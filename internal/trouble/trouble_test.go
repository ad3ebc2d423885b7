package trouble

import (
	"bytes"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/safefile"
)

func TestBoardLogsEachTroubleOnceAndForgetsIt(t *testing.T) {
	var log bytes.Buffer
	board := NewBoard(slog.New(slog.NewTextHandler(&log, nil)))
	for range 3 {
		board.Set("it is alone", errors.Join(Missing("a", "restore it"), Missing("b", "delete c")))
	}
	want := []string{"it is alone, because a is missing: restore it", "it is alone, because b is missing: delete c"}
	if got := board.Warnings(); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	board.Set("it is alone", nil)
	board.Set("it is alone", nil)
	if len(board.Warnings()) > 0 || strings.Count(log.String(), "\n") != 3 {
		t.Errorf("got %q, and the log:\n%s", board.Warnings(), &log)
	}
}

// Any content is a value, damage, or from a later release.
func FuzzDecode(f *testing.F) {
	f.Add(safefile.Encode(1, "text"))
	f.Add(safefile.Encode(2, 7))
	f.Add([]byte(`{"format": 1}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := decode[string]("file", data, 1, "restore it")
		if err != nil && !Is(err) && !strings.Contains(err.Error(), "later release") {
			t.Errorf("got %v", err)
		}
	})
}
