package manager

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/proxyreply"
)

const (
	sessionField  = "Dcc-Session"
	accuracyField = "Dcc-Accuracy"
	sealSize      = 12
)

// readOwnFields takes in the fields that are meant for dcc itself. It returns the answer if one is wrong.
func (r *request) readOwnFields() *proxyreply.Error {
	if field := r.Header[accuracyField]; field != nil {
		accuracy, err := policy.ParseAccuracy(field[0])
		if err != nil {
			return &proxyreply.Error{Status: http.StatusBadRequest, Text: "DCC-Accuracy: " + err.Error()}
		}
		r.accuracy = accuracy
		r.NoCache = r.NoCache || accuracy == 1
	}
	if field := r.Header[sessionField]; field != nil {
		token, genuine := r.m.secret.unseal(field[0])
		if genuine {
			r.session, _ = r.m.config.Directory.Resume(token)
		}
		if r.session == nil {
			return &proxyreply.Error{
				Status: http.StatusBadRequest,
				Text:   "DCC-Session is not a token of this cluster: send back the last one whole, or start with `DCC-Session: new`",
			}
		}
		r.sessionUnsure = r.session.Use(r.key.text)
		r.NoCache = r.NoCache || r.sessionUnsure
	}
	return nil
}

// precedeWrite makes what a session has seen known to the cluster before it writes.
func (r *request) precedeWrite() {
	if r.session != nil && httpcache.IsUnsafe(r.Method) {
		r.session.Precede(r.context())
	}
}

// seal signs a token, since a forged one could make a node drop any document.
func (s secret) seal(token []byte) string {
	mac := hmac.New(sha256.New, s)
	mac.Write(token)
	return base64.RawURLEncoding.EncodeToString(append(mac.Sum(nil)[:sealSize], token...))
}

func (s secret) unseal(text string) (token []byte, ok bool) {
	if text == "new" {
		return nil, true
	}
	data, _ := base64.RawURLEncoding.DecodeString(text)
	token = data[min(len(data), sealSize):]
	return token, hmac.Equal([]byte(s.seal(token)), []byte(text))
}
