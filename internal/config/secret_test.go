package config

import (
	"encoding/base64"
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestPlainSecretsAreGuessable(t *testing.T) {
	for _, secret := range []string{
		"hunter2", "passwordpassword", "Password12345678", "computer-lab-2026", "the secret of our lab",
		"abcdefghijklmnopqrstuvwxyz", "12345678901234567890", strings.Repeat("0", 64), strings.Repeat("deadbeef", 8),
		"$(openssl rand -hex 32)",
	} {
		if !IsGuessable([]byte(secret)) {
			t.Errorf("%q passes", secret)
		}
	}
}

func TestRandomSecretsAreNotGuessable(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	for range 1000 {
		raw := make([]byte, 32)
		_, _ = source.Read(raw)
		for _, secret := range []string{string(raw), hex.EncodeToString(raw[:16]), base64.StdEncoding.EncodeToString(raw[:24])} {
			if IsGuessable([]byte(secret)) {
				t.Errorf("%q counts as guessable", secret)
			}
		}
	}
}
