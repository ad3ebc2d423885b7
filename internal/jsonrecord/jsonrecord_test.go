package jsonrecord

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

type sample struct {
	Name     string   `json:"name"`
	Children []sample `json:"children,omitempty"`
	Unknown  Unknown  `json:",unknown"`
}

const later = `{"name":"a","children":[{"name":"b","big":18446744073709551615}],"nested":{"z":[1,null],"a":""}}`

func TestUnknownFieldsSurviveEncodingJSON(t *testing.T) {
	var read Wrapped[sample]
	testkit.Check(json.Unmarshal([]byte(later), &read))
	if got := testkit.Must(json.Marshal(read)); string(got) != later {
		t.Errorf("got %s", got)
	}
}

func TestMergePrefersTheNewerAndChangesNeither(t *testing.T) {
	older := Unknown{"a": []byte("1"), "b": []byte("1")}
	merged := older.Merge(Unknown{"b": []byte("2"), "c": []byte("2")})
	if got := testkit.Must(Marshal([]Unknown{older, merged})); string(got) != `[{"a":1,"b":1},{"a":1,"b":2,"c":2}]` {
		t.Errorf("got %s", got)
	}
}

// Whatever is read can be written, and a second round changes nothing.
func FuzzUnmarshal(f *testing.F) {
	f.Add([]byte(later))
	f.Add([]byte("{\"NAME\":\"a\",\"x\":1,\"x\":{\"\xff\":2,\"\xff\":\"<\"}}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second sample
		if Unmarshal(data, &first) != nil {
			return
		}
		once := testkit.Must(Marshal(first))
		testkit.Check(Unmarshal(once, &second))
		if twice := testkit.Must(Marshal(second)); !bytes.Equal(once, twice) {
			t.Errorf("%s became %s", once, twice)
		}
	})
}
