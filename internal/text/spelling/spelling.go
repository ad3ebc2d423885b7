// Package spelling finds the word that a person meant.
package spelling

import (
	"fmt"
	"strings"
)

// Nearest returns the known word that is within two slips of word, or "".
func Nearest(word string, known []string) (nearest string) {
	word, least := strings.ReplaceAll(strings.ToLower(word), "_", "-"), 3
	for _, other := range known {
		if d := distance(word, strings.ReplaceAll(strings.ToLower(other), "_", "-")); d < least && d < len(other) {
			nearest, least = other, d
		}
	}
	return nearest
}

// Suggest words the remedy for a word that is not one of known.
func Suggest(word string, known []string) string {
	if nearest := Nearest(word, known); nearest != "" {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "use one of " + strings.Join(known, ", ")
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
