package ackqueue

import (
	"slices"
	"testing"
)

func TestItemsStayUntilTheyAreAcknowledged(t *testing.T) {
	q := Queue[string]{State: Connected, Limit: 3}
	q.Push(1, "a")
	q.Push(3, "b")
	q.Miss()
	q.Push(4, "c")
	if got := q.Batch(2); q.State != Disconnected || !slices.Equal(got, []Stamped[string]{{1, "a"}, {3, "b"}}) {
		t.Fatalf("a %v partner is sent %v", q.State, got)
	}
	q.Ack(3)
	if got := q.Batch(2); q.State != Connected || !slices.Equal(got, []Stamped[string]{{4, "c"}}) {
		t.Fatalf("a %v partner is sent %v", q.State, got)
	}
}

func TestPartnerFailsAtTheLimitAndStaysFailed(t *testing.T) {
	q := Queue[string]{State: Connected, Limit: 1}
	q.Push(1, "a")
	q.Push(2, "b")
	q.Miss()
	q.Ack(2)
	q.Push(3, "c")
	if q.State != Failed || q.Len() != 0 {
		t.Fatalf("a %v partner has %d items", q.State, q.Len())
	}
}
