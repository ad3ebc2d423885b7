package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/config"
)

// Registries has the node at listen ask each registry that its settings name.
func (r *Report) Registries(ctx context.Context, listen string, settings config.Listing) {
	if settings.Value("offline") == "true" {
		return
	}
	for text := range strings.SplitSeq(settings.Value("registry"), ",") {
		var registry config.Registry
		if registry.UnmarshalText([]byte(text)) != nil {
			continue
		}
		err := checkRegistry(ctx, listen, registry.Name)
		if err != nil {
			r.add("registries", Problem, "Start the registry, or correct --registry.", fmt.Sprintf("The mirror cannot use %s: %v.", registry, err))
		} else {
			r.add("registries", OK, "", fmt.Sprintf("The registry %s answers.", registry))
		}
	}
}

func checkRegistry(ctx context.Context, listen, name string) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+listen+"/v2/?check="+url.QueryEscape(name), nil)
	if err != nil {
		return err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	var body struct {
		Errors []struct {
			Message string `json:"message"`
		} `json:"errors"`
	}
	err = json.NewDecoder(response.Body).Decode(&body)
	if err != nil || len(body.Errors) == 0 {
		return errors.New("the node answers " + response.Status)
	}
	return errors.New(strings.TrimPrefix(body.Errors[0].Message, "dcc: "))
}
