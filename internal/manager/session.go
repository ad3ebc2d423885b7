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

// readWishes takes in the fields that are meant for dcc itself, and answers if one is wrong.
func (x *exchange) readWishes() bool {
	refuse := func(text string) bool {
		proxyreply.Error{Status: http.StatusBadRequest, Text: text}.Send(x.w)
		return true
	}
	if field := x.r.Header[accuracyField]; field != nil {
		var err error
		if x.accuracy, err = policy.ParseAccuracy(field[0]); err != nil {
			return refuse("DCC-Accuracy: " + err.Error())
		}
		x.request.NoCache = x.request.NoCache || x.accuracy == 1
	}
	if field := x.r.Header[sessionField]; field != nil {
		token, ok := x.m.unseal(field[0])
		if ok {
			x.session, _ = x.m.config.Directory.Resume(token)
		}
		if x.session == nil {
			return refuse("DCC-Session is not a token of this cluster: send back the last one whole, or start with `DCC-Session: new`")
		}
		x.unsure = x.session.Use(x.query.URL)
		x.request.NoCache = x.request.NoCache || x.unsure
	}
	return false
}

// precede makes what a session has seen known to the cluster before it writes.
func (x *exchange) precede() {
	if x.session != nil && httpcache.IsUnsafe(x.r.Method) {
		x.session.Precede(x.r.Context())
	}
}

// seal signs a token, since a forged one could make a node drop any document.
func (m *Manager) seal(token []byte) string {
	mac := hmac.New(sha256.New, m.config.Secret)
	mac.Write(token)
	return base64.RawURLEncoding.EncodeToString(append(mac.Sum(nil)[:sealSize], token...))
}

func (m *Manager) unseal(text string) (token []byte, ok bool) {
	if text == "new" {
		return nil, true
	}
	data, _ := base64.RawURLEncoding.DecodeString(text)
	token = data[min(len(data), sealSize):]
	return token, hmac.Equal([]byte(m.seal(token)), []byte(text))
}
