package resolve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// withoutDNS is Go's resolver on a machine whose name server fails with err. It sends nothing.
func withoutDNS(err error) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) { return nil, err }}
}

// knowing returns a resolver whose system gives these addresses for every name.
func knowing(ips ...netip.Addr) resolver {
	return resolver{system: newSystemCache(func(context.Context, string) []netip.Addr { return ips })}
}

func listen(t *testing.T) (port string) {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	return fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
}

func TestWhichNamesTheSystemIsAskedAbout(t *testing.T) {
	known := netip.MustParseAddr("127.0.0.9")
	for _, c := range []struct {
		name   string
		dnsErr error
		asked  bool
	}{
		{"localhost", syscall.ECONNREFUSED, false},
		{"127.0.0.1", syscall.ECONNREFUSED, false},
		{"hidden.onion", syscall.ECONNREFUSED, false},
		{"nas", syscall.ECONNREFUSED, true},
		{"nas.lab.test", syscall.ECONNREFUSED, true},
		{"nas", os.ErrDeadlineExceeded, true},
		{"nas.lab.test", os.ErrDeadlineExceeded, false},
		{"NAS.Local.", os.ErrDeadlineExceeded, true},
	} {
		ips, err := knowing(known).lookUp(t.Context(), withoutDNS(c.dnsErr), c.name)
		if slices.Contains(ips, known) != c.asked {
			t.Errorf("%s, with DNS saying %q: got %v and %v", c.name, c.dnsErr, ips, err)
		}
	}
}

func TestMulticastNamesDoNotReachDNS(t *testing.T) {
	dialer := &net.Dialer{Resolver: &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		t.Error("DNS was asked")
		return nil, syscall.ECONNREFUSED
	}}}
	conn := Must(knowing(loopback).dial(t.Context(), dialer, "nas.local:"+listen(t)))
	Check(conn.Close())
}

func TestUnknownNamesKeepGosErrors(t *testing.T) {
	dialer := &net.Dialer{Resolver: withoutDNS(syscall.ECONNREFUSED)}
	for _, name := range []string{"nas", "nas.local"} {
		_, dialErr := knowing().dial(t.Context(), dialer, name+":80")
		_, lookUpErr := knowing().lookUp(t.Context(), dialer.Resolver, name)
		var op *net.OpError
		var dns *net.DNSError
		if !errors.As(dialErr, &op) || !errors.As(dialErr, &dns) || !errors.As(lookUpErr, &dns) || dns.Name != name {
			t.Errorf("%s: got %#v and %#v", name, dialErr, lookUpErr)
		}
	}
}

func TestControlJudgesEveryAddress(t *testing.T) {
	port := listen(t)
	refused, silent := netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")
	errRefused := errors.New("refused")
	dialer := &net.Dialer{Resolver: withoutDNS(syscall.ECONNREFUSED)}
	dialer.ControlContext = func(ctx context.Context, _, address string, _ syscall.RawConn) error {
		switch netip.MustParseAddrPort(address).Addr() {
		case refused:
			return errRefused
		case silent:
			<-ctx.Done()
			return ctx.Err()
		}
		return nil
	}

	_, err := knowing(refused).dial(t.Context(), dialer, "nas:"+port)
	var op *net.OpError
	if !errors.Is(err, errRefused) || !errors.As(err, &op) {
		t.Errorf("got %#v", err)
	}

	conn := Must(knowing(refused, silent, loopback).dial(t.Context(), dialer, "nas:"+port))
	if conn.RemoteAddr().String() != "127.0.0.1:"+port {
		t.Errorf("reached %v", conn.RemoteAddr())
	}
	Check(conn.Close())
}

func TestAnswersAreSharedAndKeptBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var questions atomic.Int32
		cache := newSystemCache(func(context.Context, string) []netip.Addr {
			questions.Add(1)
			time.Sleep(time.Second)
			return []netip.Addr{loopback}
		})
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if cache.lookUp(impatient, "nas") != nil {
			t.Error("a caller waited past its deadline")
		}
		for _, name := range []string{"nas", "NAS"} {
			ips := cache.lookUp(t.Context(), name)
			if len(ips) != 1 || questions.Load() != 1 {
				t.Errorf("got %v after %d questions", ips, questions.Load())
			}
		}
		time.Sleep(answerLifetime + time.Second)
		cache.lookUp(t.Context(), "nas")
		if questions.Load() != 2 {
			t.Errorf("got %d questions, want 2", questions.Load())
		}
	})
}

func TestAStuckSystemIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var questions atomic.Int32
		cache := newSystemCache(func(ctx context.Context, _ string) []netip.Addr {
			questions.Add(1)
			<-ctx.Done()
			return nil
		})
		start := time.Now()
		var callers sync.WaitGroup
		for i := range 2 * maxAnswers {
			callers.Go(func() { cache.lookUp(t.Context(), fmt.Sprint("host", i)) })
		}
		synctest.Wait()
		if questions.Load() != maxQuestions {
			t.Errorf("%d questions are open at once", questions.Load())
		}
		callers.Wait()
		if time.Since(start) != systemTimeout || len(cache.answers) > maxAnswers {
			t.Errorf("it took %v, and keeps %d answers", time.Since(start), len(cache.answers))
		}
	})
}

func TestGetentIsGivenOnlyHostNames(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux uses getent")
	}
	folder := t.TempDir()
	Check(os.WriteFile(filepath.Join(folder, "getent"), []byte("#!/bin/sh\n[ \"$1 $2 $#\" = '-- ahosts 3' ] && echo 127.0.0.1 STREAM\n"), 0o700))
	t.Setenv("PATH", folder)
	for name, want := range map[string]int{"nas.local": 1, "_gateway": 1, "": 0, "--help": 0, "-s": 0, "a b": 0, "a\n": 0, "$(a)": 0} {
		got := getent(t.Context(), name)
		if len(got) != want {
			t.Errorf("%q gave %v", name, got)
		}
	}
}

const sampleOutput = "fe80::1%2       STREAM nas.local\nfe80::1%2       DGRAM  \n\n::ffff:192.0.2.1 STREAM\n192.0.2.1       RAW\nnoise\n"

func TestParseAddresses(t *testing.T) {
	got := fmt.Sprint(parseAddresses(sampleOutput))
	if got != "[fe80::1%2 192.0.2.1]" {
		t.Errorf("got %s", got)
	}
}

func FuzzParseAddresses(f *testing.F) {
	f.Add(sampleOutput)
	f.Fuzz(func(t *testing.T, output string) {
		ips := parseAddresses(output)
		for i, ip := range ips {
			if !ip.IsValid() || ip.Is4In6() || slices.Index(ips, ip) != i || i >= maxAddresses {
				t.Errorf("%q gave %v", output, ips)
			}
		}
	})
}
