package bfrontend

import (
	"net/http"
	"reflect"

	"github.com/dcc-cache/dcc/bfrontend/internal/gate"
	"github.com/dcc-cache/dcc/internal/proxyreply"
)

// restoreExpect gives a request its Expect field back, which the gate hid from net/http.
// The client then gets a 100 only if the handler writes one. A handler that answers
// without reading the body must set "Connection: close".
func restoreExpect(r *http.Request, head gate.Head) {
	if head.Expect == nil {
		return
	}
	delete(r.Header, gate.HiddenExpect)
	r.Header["Expect"] = head.Expect
}

// refuse answers a request that no handler gets.
func refuse(w http.ResponseWriter, r *http.Request, status int, text string) {
	if r.Header["Expect"] != nil && r.ProtoMajor == 1 {
		// Otherwise net/http would wait for the body before it sent the refusal, and the client for the refusal.
		w.Header().Set("Connection", "close")
	}
	proxyreply.Error{Status: status, Text: text}.Send(w)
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
