package textfile

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Closest returns the known word that a mistyped one most likely meant, or "".
func Closest(word string, known []string) string {
	word = Fold(word)
	if len(word) > 64 {
		return ""
	}
	best, bestDistance := "", min(len(word)/3+2, 4)
	for _, candidate := range known {
		folded := Fold(candidate)
		distance := levenshtein.ComputeDistance(word, folded)
		if min(len(word), len(folded)) >= 3 && (strings.Contains(word, folded) || strings.Contains(folded, word)) {
			distance = min(distance, 2)
		}
		if distance < bestDistance && distance < len(word) {
			best, bestDistance = candidate, distance
		}
	}
	return best
}

// Suggest returns advice on a mistyped word: the closest known one, or else a list.
func Suggest(word string, known []string) string {
	if closest := Closest(word, known); closest != "" {
		return "did you mean " + closest + "?"
	}
	return "use one of " + Some(known, 30)
}

// MatchName compares a name with a pattern in which * is any text and ? any
// character. Letter case and runs of spaces do not matter.
func MatchName(pattern, name string) bool {
	plain := func(text string) []rune { return []rune(strings.ToLower(strings.Join(strings.Fields(text), " "))) }
	wanted, have := plain(pattern), plain(name)
	star, resume, p := -1, 0, 0
	for n := 0; n < len(have); {
		switch {
		case p < len(wanted) && wanted[p] == '*':
			star, resume = p, n
			p++
		case p < len(wanted) && (wanted[p] == '?' || wanted[p] == have[n]):
			p++
			n++
		case star >= 0:
			resume++
			p, n = star+1, resume
		default:
			return false
		}
	}
	return strings.Trim(string(wanted[p:]), "*") == ""
}
