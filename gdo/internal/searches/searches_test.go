package searches

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

func TestNoticesReachOnlyTheOpenSearchesOfTheirKey(t *testing.T) {
	r := New()
	open, other := r.Open(1), r.Open(table.FirstKey(1))
	r.Void(1)
	r.Doubt(1, 10)
	r.RecheckShard(0)
	if !open.IsVoid() || !open.Doubts(10) || !open.NeedsRecheck() || !r.ShardsToRecheck()[0] {
		t.Error("the open search has missed a notice")
	}
	for _, ticket := range []*Ticket{other, r.Open(1)} {
		if ticket.IsVoid() || ticket.Doubts(10) || ticket.NeedsRecheck() {
			t.Errorf("an unconcerned search of key %x has heard one", ticket.key)
		}
	}
}

func TestSearchThatNeverGotAHeadMustBeUnlisted(t *testing.T) {
	r := New()
	lucky, unlucky := r.Open(1), r.Open(1)
	lucky.Expect(10)
	unlucky.Expect(20)
	lucky.Arrived(10)
	if got := r.Expected(1); !slices.Equal(got, []dsm.Addr{20}) {
		t.Errorf("the searches expect %v", got)
	}
	stillListed := []bool{lucky.Close(), unlucky.Close()}
	if !slices.Equal(stillListed, []bool{false, true}) || len(r.open) > 0 {
		t.Errorf("Close reports %v, and leaves %v", stillListed, r.open)
	}
}

func TestFollowerGetsTheLeadersResultOrGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := New()
		led, _ := r.Open(1).Join(0, true)
		followed, leads := r.Open(1).Join(0, true)
		if followed != led || leads {
			t.Fatal("the searches are not merged")
		}
		if _, err := followed.Wait(t.Context()); !errors.Is(err, ErrWaitedTooLong) {
			t.Errorf("an endless flight gives %v", err)
		}
		time.AfterFunc(time.Second, func() { led.End(Result{Fetched: 10, Failed: !led.HasWaiters()}) })
		if got, _ := followed.Wait(t.Context()); got != (Result{Fetched: 10}) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestNobodyFollowsAVoidedFlight(t *testing.T) {
	r := New()
	voided := r.Open(1)
	old, _ := voided.Join(0, true)
	r.Void(1)
	if f, _ := voided.Join(1, true); f != nil {
		t.Error("a void search leads")
	}
	next, leads := r.Open(1).Join(0, true)
	old.End(Result{})
	if f, _ := r.Open(1).Join(0, true); !leads || f != next {
		t.Error("the old flight is in the way of the next")
	}
}

func TestWithholdingEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := New()
		r.Withhold(1)
		r.Withhold(2)
		r.Share(2)
		if !r.IsWithheld(1) || r.IsWithheld(2) {
			t.Error("the wrong key is withheld")
		}
		time.Sleep(withholdFor)
		if r.IsWithheld(1) {
			t.Error("the key is withheld for ever")
		}
	})
}
