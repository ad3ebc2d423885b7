package har

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A number is a size or a status. Tools write it with or without quotes, and write -1, null or "" if they do not know it.
type number struct {
	value   int64
	isKnown bool
}

func (n *number) UnmarshalJSON(data []byte) error {
	digits := strings.Trim(string(data), `" `)
	if digits == "" || digits == "null" {
		return nil
	}
	value, err := strconv.ParseFloat(digits, 64)
	if err != nil || math.IsNaN(value) {
		return fmt.Errorf("a size or a status is %.40q, which is no number", digits)
	}
	if value >= 0 {
		*n = number{int64(min(value, 1<<60)), true}
	}
	return nil
}

// A text is a field's value, which some tools write as a number where it looks like one.
type text string

func (t *text) UnmarshalJSON(data []byte) error {
	var digits json.Number
	if data[0] != '"' && json.Unmarshal(data, &digits) == nil {
		*t = text(digits)
		return nil
	}
	return json.Unmarshal(data, (*string)(t))
}
