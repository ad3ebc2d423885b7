package config

import (
	"bytes"
	"unicode"
)

// IsGuessable reports whether a secret plainly is not random: it is short, or made of a few words, counts and repetitions.
// A secret that passes may still be a bad one.
func IsGuessable(secret []byte) bool {
	const shortest, fewestBits = 16, 56
	isTheCommandItself := bytes.Contains(secret, []byte("openssl rand"))
	if len(secret) < shortest || isTheCommandItself {
		return true
	}
	isHex := len(bytes.Trim(secret, "0123456789abcdefABCDEF-")) == 0
	bits := 0
	for i := 0; i < len(secret) && bits < fewestBits; i++ {
		switch {
		case endsInPattern(secret[:i+1]):
		case !isHex && endsInWord(secret[:i+1]):
			bits += 2
		default:
			bits += 4
		}
	}
	return bits < fewestBits
}

// endsInPattern reports whether the last three bytes count up or down, or have come before.
func endsInPattern(text []byte) bool {
	if len(text) < 3 {
		return false
	}
	last := text[len(text)-3:]
	step := int(last[1]) - int(last[0])
	counts := step*step <= 1 && int(last[2])-int(last[1]) == step
	return counts || bytes.Contains(text[:len(text)-1], last)
}

func endsInWord(text []byte) bool {
	if len(text) < 2 {
		return false
	}
	before, last := rune(text[len(text)-2]), rune(text[len(text)-1])
	return (unicode.IsLetter(before) || before == ' ') && unicode.IsLower(last)
}
