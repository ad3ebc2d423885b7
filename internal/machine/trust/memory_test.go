package trust

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

func TestWhichEndsOfAConnectionAreRefusals(t *testing.T) {
	alert := errors.New("bad certificate")
	at := func(host string) attempt {
		return attempt{subject: subject{host: host}, began: time.Now(), isSeen: true}
	}
	for _, c := range []struct {
		name                    string
		history                 func(*memory)
		wantHere, wantElsewhere bool
	}{
		{"an alert", func(m *memory) { m.refuse(at("here"), alert) }, true, false},
		{"an unknown CA", func(m *memory) { m.refuse(at("here"), errors.New("unknown certificate authority")) }, true, true},
		{"a hang-up", func(m *memory) { m.refuse(at("here"), io.EOF) }, true, false},
		{"alerts at two hosts", func(m *memory) {
			m.refuse(at("here"), alert)
			m.refuse(at("second"), alert)
		}, true, true},
		{"alerts at two hosts from a client that has the CA", func(m *memory) {
			m.accept(at("elsewhere"))()
			m.refuse(at("here"), alert)
			m.refuse(at("second"), alert)
		}, true, false},
		{"a browser's unused connection", func(m *memory) {
			unused := at("here")
			unused.isBrowser = true
			m.refuse(unused, io.EOF)
		}, false, false},
		{"a spare beside a connection in use", func(m *memory) {
			m.accept(at("here"))
			m.refuse(at("here"), io.EOF)
		}, false, false},
		{"a spare that closes before the other is used", func(m *memory) {
			m.refuse(at("here"), io.EOF)
			m.accept(at("here"))
		}, false, false},
		{"a hang-up after another client of the kind has gone", func(m *memory) {
			m.accept(at("here"))()
			m.refuse(at("here"), io.EOF)
		}, true, false},
		{"a hang-up an hour ago", func(m *memory) {
			m.refuse(at("here"), io.EOF)
			time.Sleep(rememberFor)
		}, false, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			m := &memory{}
			c.history(m)
			here, _ := m.refusal(subject{host: "here"})
			elsewhere, _ := m.refusal(subject{host: "elsewhere"})
			if (here != "") != c.wantHere || (elsewhere != "") != c.wantElsewhere || (len(m.tunnels()) > 0) != c.wantHere {
				t.Errorf("%s: got %q here and %q elsewhere, and the list is %v", c.name, here, elsewhere, m.tunnels())
			}
		})
	}
}

// The packaged service sees no client's process.
func TestAnUnseenClientThatPinsWorksOnASecondTryMinutesLater(t *testing.T) {
	for _, outcome := range []error{io.EOF, errors.New("bad certificate")} {
		synctest.Test(t, func(t *testing.T) {
			m, here := &memory{}, subject{host: "here"}
			m.refuse(attempt{subject: here, began: time.Now()}, outcome)
			time.Sleep(5 * time.Minute)
			if reason, _ := m.refusal(here); reason == "" {
				t.Errorf("five minutes after %q, it is intercepted again", outcome)
			}
		})
	}
}
