package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/dcc-cache/dcc/internal/policy"
)

// registriesPreset has the public registries. They are mirrored with or without --preset, since a mirror needs no CA.
const registriesPreset = "packages"

// A Registry is a container registry to mirror.
type Registry struct {
	// Name is its host, with any port, as the names of its images begin.
	Name      string
	PlainHTTP bool
}

// UnmarshalText reads a host with an optional port, after http:// if it has no TLS. Its error never repeats a password.
func (r *Registry) UnmarshalText(text []byte) error {
	address := strings.TrimSpace(string(text))
	if strings.Contains(address, "@") {
		return errors.New("a registry is named without a login or a digest: write it like registry.example.org:5000")
	}
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	wrong := fmt.Errorf("%q is not a registry: write it like registry.example.org:5000 with no image's name, and with http:// before it if it has no TLS", text)
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Fragment != "" || !slices.Contains([]string{"/", "/v2", "/v2/"}, u.RequestURI()) {
		return wrong
	}
	hosts, badHost := policy.ParseHosts([]string{u.Hostname()})
	port, badPort := strconv.ParseUint(cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]), 10, 16)
	isASCII := !strings.ContainsFunc(u.Host, func(c rune) bool { return c > unicode.MaxASCII }) // An image's name is.
	if !isASCII || badHost != nil || badPort != nil || port == 0 || strings.ContainsAny(hosts[0], "*%") {
		return wrong
	}
	r.Name = policy.NormalHost(u.Scheme, net.JoinHostPort(hosts[0], strconv.FormatUint(port, 10)))
	r.PlainHTTP = u.Scheme == "http"
	return nil
}

func (r Registry) String() string {
	if r.PlainHTTP {
		return "http://" + r.Name
	}
	return r.Name
}

// PublicRegistries returns the registries that every node mirrors.
func PublicRegistries() []policy.Registry { return policy.RegistriesOf(registriesPreset) }

// RegistryNames returns all that the node mirrors, as the names of their images begin.
func (s *Settings) RegistryNames() (names []string) {
	for _, public := range PublicRegistries() {
		names = append(names, public.Name)
	}
	for _, own := range s.Registry {
		if !slices.Contains(names, own.Name) {
			names = append(names, own.Name)
		}
	}
	return names
}
