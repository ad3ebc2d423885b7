package spelling

import "strings"

// Meant is Nearest, and failing that, returns the only known word that word is a part of, as "secret" is of "secret-file".
func Meant(word string, known []string) string {
	const shortest = 3
	if len(word) < shortest {
		return ""
	}
	if nearest := Nearest(word, known); nearest != "" {
		return nearest
	}
	var found []string
	for _, other := range known {
		if strings.Contains(other, strings.ToLower(word)) || strings.HasPrefix(word, other) {
			found = append(found, other)
		}
	}
	if len(found) != 1 {
		return ""
	}
	return found[0]
}
