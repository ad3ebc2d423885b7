package bfrontend

import (
	"net/http"
	"reflect"

	"github.com/dcc-cache/dcc/bfrontend/internal/gate"
)

// restoreExpect gives a request its Expect field back, which the gate hid from net/http.
// The client then gets a 100 only if the handler writes one.
func restoreExpect(w http.ResponseWriter, r *http.Request, head gate.Head) {
	if head.Expect == nil {
		return
	}
	delete(r.Header, gate.HiddenExpect)
	r.Header["Expect"] = head.Expect
	// Otherwise net/http would wait for the body before it sent a refusal, and the client for the refusal.
	_ = http.NewResponseController(w).EnableFullDuplex()
}

// restoreExpectOfHTTP2 does the same for HTTP/2, where net/http removes the field, and sends
// a 100 when the body is first read. It keeps no other trace of the field than this one.
func restoreExpectOfHTTP2(r *http.Request) {
	if r.ContentLength == 0 {
		return
	}
	body := reflect.Indirect(reflect.ValueOf(r.Body))
	if body.Kind() != reflect.Struct {
		return
	}
	waits := body.FieldByName("needsContinue")
	if waits.Kind() == reflect.Bool && waits.Bool() {
		r.Header["Expect"] = []string{"100-continue"}
	}
}
