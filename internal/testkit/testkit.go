// Package testkit has the few helpers that tests in several packages share.
package testkit

import (
	"flag"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// Must returns value, and panics on an error in a step that the test is not about.
func Must[T any](value T, err error) T {
	Check(err)
	return value
}

// Check is Must without a value.
func Check(err error) {
	if err != nil {
		panic(err)
	}
}

// Until waits for get to return want, and fails the test if it never does.
func Until[T comparable](t testing.TB, want T, get func() T) {
	t.Helper()
	deadline := time.Now().Add(40 * time.Second)
	for got := get(); got != want; got = get() {
		if time.Now().After(deadline) {
			t.Fatalf("still %v, waiting for %v", got, want)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Noise returns bytes that follow from the seed and do not compress.
func Noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}

// Need skips a test whose machine lacks something. In CI it fails instead.
func Need(t testing.TB, what string, err error) {
	t.Helper()
	if err == nil {
		return
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("CI needs %s: %v", what, err)
	}
	t.Skipf("needs %s: %v", what, err)
}

// Property checks a property on the same inputs in every run. -rapid.seed gives it others.
func Property(t *testing.T, holds func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		Check(seed.Set("1"))
	}
	rapid.Check(t, holds)
}
