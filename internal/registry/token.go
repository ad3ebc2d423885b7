package registry

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/dcc-cache/dcc/ifrontend"
)

const maxTokenReply = 64 << 10

// A token is a token service's reply. Services use either name.
type token struct {
	Token       string  `json:"token"`
	AccessToken string  `json:"access_token"`
	ExpiresIn   float64 `json:"expires_in"`
}

func (t token) value() string { return cmp.Or(t.Token, t.AccessToken) }

func (t token) authorization() string { return "Bearer " + t.value() }

// lifetime is at least the minute that the protocol promises. A token that ends sooner costs one 401.
func (t token) lifetime() time.Duration {
	return time.Duration(min(max(t.ExpiresIn, 60), 3600)) * time.Second
}

// fetchToken asks for a token as an anonymous client. from is the URL that drew the challenge.
func (c call) fetchToken(ctx context.Context, from *url.URL, asked challenge, fields http.Header) (token, error) {
	realm, err := c.remote.resolve(from, asked.realm)
	if err != nil {
		return token{}, err
	}
	query := realm.Query()
	query.Set("scope", cmp.Or(asked.scope, "repository:"+c.ref.repository+":pull"))
	if asked.service != "" {
		query.Set("service", asked.service)
	}
	realm.RawQuery = query.Encode()
	fields = fields.Clone()
	fields.Del("Range")
	fields.Del("Accept")
	answer, err := c.follow(realm, func(target *url.URL) (*ifrontend.Response, error) {
		return c.sendOne(ctx, http.MethodGet, target, fields, "")
	})
	if err != nil {
		return token{}, err
	}
	if answer.StatusCode != http.StatusOK {
		return token{}, c.problemWith(answer, true)
	}
	defer discard(answer.Response)
	var t token
	err = json.NewDecoder(io.LimitReader(answer.Body, maxTokenReply)).Decode(&t)
	if err != nil || t.value() == "" || !httpguts.ValidHeaderFieldValue(t.value()) {
		return token{}, badGateway(realm.Host + " answers with no token: pull from the registry itself")
	}
	return t, nil
}
