package setup

import (
	"encoding/json"
	"slices"
	"strconv"
)

// A jsonText is edited in place, so that the order and the layout of its other parts stay.
type jsonText []byte

// insertFirst puts text before the other parts of an object or an array, laid out as the first of them is.
func (t jsonText) insertFirst(inside int, parts []span, text string) jsonText {
	if len(parts) > 0 {
		gap := string(t[inside:parts[0].start])
		text = gap + text + ","
	}
	return slices.Concat(t[:inside], []byte(text), t[inside:])
}

// remove takes out one part, with its comma.
func (t jsonText) remove(parts []span, index int) jsonText {
	start, end := parts[index].start, parts[index].end
	if index+1 < len(parts) {
		end = parts[index+1].start
	} else if index > 0 {
		start = parts[index-1].end
	}
	return slices.Concat(t[:start], t[end:])
}

// setMember gives a value to the member that some keys lead to, and makes the objects on the way. An empty value removes
// the member, and the objects below the first key that are empty then. It also returns the earlier value, or "".
func (t jsonText) setMember(keys []string, value string) (edited jsonText, old string, err error) {
	err = json.Unmarshal(t, new(json.RawMessage))
	if err != nil {
		return nil, "", err
	}
	offset := 0
	for depth := 0; ; depth++ {
		inside, members, err := spansIn(t, offset, '{')
		if err != nil {
			return nil, "", err
		}
		index := lastMember(members, keys[depth])
		if index < 0 && value == "" {
			return t, "", nil
		}
		if index < 0 {
			return t.insertFirst(inside, members, nested(keys[depth:], value)), "", nil
		}
		member := members[index]
		offset = member.value
		if depth < len(keys)-1 {
			continue
		}
		old = string(t[member.value:member.end])
		switch {
		case value != "":
			return slices.Concat(t[:member.value], []byte(value), t[member.end:]), old, nil
		case len(members) == 1 && depth > 1:
			edited, _, err = t.setMember(keys[:depth], "")
			return edited, old, err
		}
		return t.remove(members, index), old, nil
	}
}

// member returns the value that some keys lead to, or "".
func (t jsonText) member(keys []string) string {
	_, value, _ := t.setMember(keys, "")
	return value
}

// lastMember returns the index of the member that counts, or -1.
func lastMember(members []span, key string) int {
	for i, member := range slices.Backward(members) {
		if member.key == strconv.Quote(key) {
			return i
		}
	}
	return -1
}

func nested(keys []string, value string) string {
	if len(keys) > 1 {
		value = "{" + nested(keys[1:], value) + "}"
	}
	return strconv.Quote(keys[0]) + ": " + value
}

func asJSON[T any](value T) string {
	text, _ := json.Marshal(value) // Strings cannot fail.
	return string(text)
}
