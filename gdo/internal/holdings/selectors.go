package holdings

import "strings"

// selectors numbers the selectors of the holdings, for as long as any has them. The empty one is zero.
type selectors struct {
	numbers map[string]uint32
	known   []countedSelector
	free    []uint32
}

type countedSelector struct {
	text string
	uses int
}

func (s *selectors) text(number uint32) string {
	if number == 0 {
		return ""
	}
	return s.known[number-1].text
}

func (s *selectors) take(text string) uint32 {
	if text == "" {
		return 0
	}
	number := s.numbers[text]
	if number == 0 {
		number = s.unusedNumber()
		text = strings.Clone(text) // The original points into a head.
		s.known[number-1].text = text
		s.numbers[text] = number
	}
	s.known[number-1].uses++
	return number
}

func (s *selectors) unusedNumber() uint32 {
	if len(s.free) == 0 {
		s.known = append(s.known, countedSelector{})
		return uint32(len(s.known))
	}
	number := s.free[len(s.free)-1]
	s.free = s.free[:len(s.free)-1]
	return number
}

func (s *selectors) give(number uint32) {
	if number == 0 {
		return
	}
	known := &s.known[number-1]
	known.uses--
	if known.uses == 0 {
		delete(s.numbers, known.text)
		known.text = ""
		s.free = append(s.free, number)
	}
}
