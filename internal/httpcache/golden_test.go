package httpcache

import (
	"bytes"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

func sampleHeads() map[string]Stored {
	explicit := Stored{
		Status: 200, InitialAge: time.Second, Lifetime: time.Hour, WhileRevalidating: time.Minute, IfError: 2 * time.Minute,
		NoCache: true, Immutable: true, Selector: "accept", Fields: "Etag: \"1\"\r\n", Rules: "apt", Refresh: true, Slot: 300,
	}
	estimated := Stored{
		Status: 404, Lifetime: time.Minute, Heuristic: true, NoStale: true, Guarded: true, Basis: Estimated, Unchanged: 10 * time.Hour, Hidden: true,
		Class: accuracy.Class{ID: 1 << 60, Prior: accuracy.Prior{Family: accuracy.Gamma, Mean: time.Hour, Shape: 3}}, Accuracy: 0.9,
	}
	return map[string]Stored{"explicit": explicit, "estimated": estimated}
}

func TestHeadsAreEncodedAsReleased(t *testing.T) {
	for name, head := range sampleHeads() {
		wiretest.Golden(t, "stored-"+name, head, (*Stored).visit)
	}
}

func TestHeadKeepsLaterFields(t *testing.T) {
	for name, head := range sampleHeads() {
		head.Lifetime = 0 // which Decode has no cause to shorten
		var read Stored
		if err := read.Decode(append(head.Encode(), wiretest.Later...)); err != nil {
			t.Fatal(err)
		}
		read.InitialAge++
		head.InitialAge++
		if got, want := read.Encode(), append(head.Encode(), wiretest.Later...); !bytes.Equal(got, want) {
			t.Errorf("%s is written back as %x, want %x", name, got, want)
		}
	}
}

func TestPartsStandBesideLaterFields(t *testing.T) {
	head := sampleHeads()["explicit"]
	head.Fragment, head.extra = Fragment{Range{4, 5}, true}, wiretest.Later
	wiretest.Golden(t, "stored-fragment", head, (*Stored).visit)
	head.Fragment, head.Borrowed = Fragment{}, true
	wiretest.Golden(t, "stored-borrowed", head, (*Stored).visit)
	head.Borrowed, head.Signature = false, 1<<60|1
	wiretest.Golden(t, "stored-signature", head, (*Stored).visit)
}

func TestWitnessesStandBesideLaterFields(t *testing.T) {
	head := sampleHeads()["explicit"]
	head.Witnesses, head.extra = []uint64{1, 2}, wiretest.Later
	wiretest.Golden(t, "stored-witnesses", head, (*Stored).visit)
}
