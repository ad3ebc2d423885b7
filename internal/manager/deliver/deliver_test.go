package deliver

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var content = Noise(1, 600_000)

// An origin answers a refetch with its body, and with ranges if it has a tag.
type origin struct {
	body  []byte
	tag   string
	asked []http.Header
}

func (o *origin) Refetch(_ error, fields http.Header) (*http.Response, error) {
	o.asked = append(o.asked, fields)
	w, r := httptest.NewRecorder(), httptest.NewRequest("GET", "/", nil)
	r.Header = fields
	if o.tag != "" {
		w.Header().Set("Etag", o.tag)
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(o.body))
	return w.Result(), nil
}

// newDelivery returns the delivery of an empty extent with the size of content, and its writer.
func newDelivery(t *testing.T, fields httpcache.Fields, request http.Header) (*Delivery, *dsm.ExtentWriter) {
	network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
	memory := Must(dsm.Start(dsm.Config{Self: 1, Transport: network.Listen(1, "dsm"), Dir: t.TempDir()}))
	t.Cleanup(func() { Check(memory.Exit(context.Background())) })
	extent, writer := memory.Allocate()
	t.Cleanup(extent.Close)
	Check(writer.Begin(int64(len(content)), nil))
	return &Delivery{
		Request: new(httpcache.ParseRequest("GET", request)), Stored: &httpcache.Stored{Status: 200, Fields: fields},
		Body: extent, Passed: &Passed{}, Origin: &origin{},
	}, writer
}

func fillWith(writer *dsm.ExtentWriter, body io.Reader) {
	NewFill(Source{Body: body, Cancel: func() {}}, writer).Run()
}

func send(t *testing.T, d *Delivery) (*httptest.ResponseRecorder, error) {
	w := httptest.NewRecorder()
	response, err := d.Open(t.Context())
	if err != nil {
		return w, err
	}
	defer response.Close()
	return w, response.Send(w)
}

func TestStatusAndPartsFollowTheRequest(t *testing.T) {
	for _, c := range []struct {
		request http.Header
		status  int
		body    []byte
	}{
		{nil, 200, content},
		{http.Header{"Range": {"bytes=300000-300009"}}, 206, content[300_000:300_010]},
		{http.Header{"Range": {"bytes=-5"}, "If-Range": {`"1"`}}, 206, content[len(content)-5:]},
		{http.Header{"Range": {"bytes=-5"}, "If-Range": {`"0"`}}, 200, content},
		{http.Header{"Range": {"bytes=900000-"}}, 416, nil},
		{http.Header{"If-None-Match": {`"1"`}}, 304, nil},
	} {
		d, writer := newDelivery(t, "Etag: \"1\"\r\n", c.request)
		fillWith(writer, bytes.NewReader(content))
		w, err := send(t, d)
		if err != nil || w.Code != c.status || !bytes.Equal(w.Body.Bytes(), c.body) {
			t.Errorf("%v: got %d with %d bytes, %v", c.request, w.Code, w.Body.Len(), err)
		}
	}
}

// A dyingClient is a recorder that makes the extent fail once it has had some of it.
type dyingClient struct {
	*httptest.ResponseRecorder
	writer *dsm.ExtentWriter
}

func (c dyingClient) Write(p []byte) (int, error) {
	c.writer.Abort(dsm.ErrGone)
	return c.ResponseRecorder.Write(p)
}

func TestBodyGoesOnFromTheOriginOnlyIfItIsTheSame(t *testing.T) {
	for name, c := range map[string]struct {
		stored         httpcache.Fields
		origin         origin
		whole, byRange bool
	}{
		"the same tag":           {"Etag: \"1\"\r\n", origin{body: content, tag: `"1"`}, true, true},
		"another tag":            {"Etag: \"1\"\r\n", origin{body: Noise(2, len(content)), tag: `"2"`}, false, true},
		"no tag, the same bytes": {"", origin{body: content}, true, false},
		"no tag, other bytes":    {"", origin{body: Noise(2, len(content))}, false, false},
	} {
		d, writer := newDelivery(t, c.stored, nil)
		d.Origin = &c.origin
		Must(writer.Write(content[:200_000]))
		response := Must(d.Open(t.Context()))
		client := dyingClient{httptest.NewRecorder(), writer}
		err := response.Send(client)
		response.Close()
		if got := client.Body.Bytes(); (err == nil) != c.whole || !bytes.HasPrefix(content, got) || (len(got) == len(content)) != c.whole {
			t.Errorf("%s: the client got %d bytes, and %v", name, len(got), err)
		}
		if len(c.origin.asked) != 1 || (c.origin.asked[0]["Range"] != nil) != c.byRange {
			t.Errorf("%s: the origin was asked %v", name, c.origin.asked)
		}
	}
}

func TestOwnClientGetsWhatOutgrowsTheExtent(t *testing.T) {
	d, writer := newDelivery(t, "", nil)
	d.Fill = NewFill(Source{Body: iotest.HalfReader(bytes.NewReader(content)), Cancel: func() {}, Limit: 300_000}, writer)
	defer d.Fill.Release()
	response := Must(d.Open(t.Context()))
	defer response.Close()
	go d.Fill.Run()
	w := httptest.NewRecorder()
	err := response.Send(w)
	if err != nil || !bytes.Equal(w.Body.Bytes(), content) || !errors.Is(d.Body.Err(), ErrOverflow) {
		t.Errorf("the client got %d bytes and %v, and the extent ended with %v", w.Body.Len(), err, d.Body.Err())
	}
}

func hashOf(data []byte) *Hash { return &Hash{New: sha256.New, Sum: new(sha256.Sum256(data))[:]} }

func TestWrongCopyIsFoundBeforeAnythingIsSent(t *testing.T) {
	d, writer := newDelivery(t, "", http.Header{"Range": {"bytes=5-9"}})
	fillWith(writer, bytes.NewReader(content))
	d.Hash = hashOf([]byte("something else"))
	w, err := send(t, d)
	if !errors.Is(err, ErrWrongHash) || w.Body.Len() > 0 || d.Passed.Has(d.Body, d.Hash) {
		t.Errorf("the client got %d bytes, and %v", w.Body.Len(), err)
	}
	d.Hash = hashOf(content)
	w, err = send(t, d)
	if err != nil || !bytes.Equal(w.Body.Bytes(), content[5:10]) || !d.Passed.Has(d.Body, d.Hash) {
		t.Errorf("with the right hash, the client got %d bytes, and %v", w.Body.Len(), err)
	}
}

func TestCheckHoldsTheLastByteOfAWrongBody(t *testing.T) {
	for _, source := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.DataErrReader} {
		right, err := io.ReadAll(hashOf([]byte("hello")).Check(source(strings.NewReader("hello"))))
		if string(right) != "hello" || err != nil {
			t.Errorf("the right body gives %q, %v", right, err)
		}
		wrong, err := io.ReadAll(hashOf([]byte("hello")).Check(source(strings.NewReader("jello"))))
		if string(wrong) != "jell" || !errors.Is(err, ErrWrongHash) {
			t.Errorf("the wrong body gives %q, %v", wrong, err)
		}
	}
}

func TestBothFormsOfAHeadSayTheSame(t *testing.T) {
	stored := &httpcache.Stored{Fields: "Content-Type: text/plain\r\nWarning: 199 a\r\n"}
	head := Head{Status: httpcache.Status{Hit: true, StaleFor: time.Second}, Age: 90 * time.Second, Warnings: []string{"110 dcc"}}
	written := Must(http.ReadResponse(bufio.NewReader(bytes.NewReader(head.AppendTo(nil, stored, 0))), nil)).Header
	added := http.Header{"Content-Length": {"0"}}
	head.addTo(added, stored)
	if !reflect.DeepEqual(written, added) || added.Get("Age") != "90" {
		t.Errorf("written as %v, but added as %v", written, added)
	}
}
