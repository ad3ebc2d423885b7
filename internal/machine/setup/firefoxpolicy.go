package setup

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// The lines of a change to Firefox's policies are a policy's name, one of these, and a value.
const (
	policyIs  = " = "
	policyHas = " has "
)

const certificatesPolicy = "Certificates.Install"

func policyKeys(name string) []string { return strings.Split("policies."+name, ".") }

// firefoxPolicy serves every user and profile, of the release, ESR and the snap alike.
func (p *planner) firefoxPolicy() {
	path, certificate := p.system("etc/firefox/policies/policies.json"), p.system(clients.FirefoxCA)
	p.write(Change{Kind: ownFile, Path: certificate, Note: "A copy of " + p.Proxy.CA + ".", content: clients.CertificatesIn(p.read(p.Proxy.CA)), mode: 0o644})

	c := Change{Kind: policyMembers, Path: path, mode: 0o644}
	source := path
	if !exists(path) {
		source = p.installedFirefoxPolicies(path)
	}
	if source != path {
		c.Note = "Firefox then ignores " + source + ", so the policies there are copied here. "
	}
	mark, file := p.readText(source)
	isNew := len(bytes.TrimSpace(file)) == 0
	if isNew {
		file = []byte("{}\n")
	}
	c.content = file
	c.Note = strings.TrimSpace(c.Note + p.offerFirefoxProxy(file))
	err := c.addPolicies(p.pacURL(file), p.named(certificate))
	if err != nil {
		p.fail(fmt.Errorf("%s is not valid (%w): mend it", source, err))
	}
	var indented bytes.Buffer
	if isNew && json.Indent(&indented, c.content, "", "  ") == nil {
		c.content = indented.Bytes()
	}
	c.content = append([]byte(mark), c.content...)
	p.write(c)
	p.leaveOutFlatpaks(sandboxedFirefoxes)
}

// installedFirefoxPolicies returns the file beside the program that Firefox reads while there is none at path, or else path.
func (p *planner) installedFirefoxPolicies(path string) string {
	var found []string
	for _, folder := range []string{"usr/lib", "usr/lib64", "usr/share", "usr/local/lib", "opt"} {
		matches, _ := filepath.Glob(filepath.Join(literal(p.system(folder)), "firefox*", "distribution", "policies.json"))
		found = append(found, matches...)
	}
	if len(found) == 0 {
		return path
	}
	for _, other := range found[1:] {
		if !bytes.Equal(p.read(other), p.read(found[0])) {
			p.fail(fmt.Errorf("%s and %s differ, and Firefox would ignore both: put the policies that you want into %s", found[0], other, path))
		}
	}
	return found[0]
}

func (p *planner) offerFirefoxProxy(file jsonText) string {
	var own struct{ Mode, HTTPProxy, AutoConfigURL string }
	// addPolicies reports a damaged file.
	_ = json.Unmarshal([]byte(file.member(policyKeys("Proxy"))), &own)
	switch {
	case own.Mode == "manual":
		return OfferParent(p.Proxy, own.HTTPProxy)
	case own.AutoConfigURL != "" && !strings.HasPrefix(own.AutoConfigURL, p.Proxy.PAC()):
		return "If it needs an earlier proxy, give that to `dcc up` as --parent."
	}
	return ""
}

// addPolicies keeps all others, such as whether the proxy is locked and which hosts go direct.
func (c *Change) addPolicies(pacURL, certificate string) error {
	for _, policy := range []struct{ name, value string }{{"Proxy.AutoConfigURL", pacURL}, {"Proxy.Mode", "autoConfig"}} {
		value := asJSON(policy.value)
		edited, old, err := jsonText(c.content).setMember(policyKeys(policy.name), value)
		if err != nil {
			return err
		}
		if old == value {
			continue
		}
		if old != "" {
			c.Removed = append(c.Removed, policy.name+policyIs+old)
		}
		c.content, c.Added = edited, append(c.Added, policy.name+policyIs+value)
	}
	installed, err := installedCertificates(c.content)
	if err != nil || slices.Contains(installed, certificate) {
		return err
	}
	c.Added = append(c.Added, certificatesPolicy+policyHas+certificate)
	c.content, _, err = jsonText(c.content).setMember(policyKeys(certificatesPolicy), asJSON(append(installed, certificate)))
	return err
}

func installedCertificates(file jsonText) (paths []string, err error) {
	list := file.member(policyKeys(certificatesPolicy))
	if list != "" {
		err = json.Unmarshal([]byte(list), &paths)
	}
	return paths, err
}

// withoutPolicies is addPolicies' opposite, for a file that has changed since. A policy that has been set anew stays.
func (c *Change) withoutPolicies(data []byte) ([]byte, error) {
	file := jsonText(bytes.TrimPrefix(data, []byte(byteOrderMark)))
	err := json.Unmarshal(file, new(json.RawMessage))
	for _, line := range c.Added {
		if err != nil {
			return nil, err
		}
		certificate, isCertificate := strings.CutPrefix(line, certificatesPolicy+policyHas)
		name, value, _ := strings.Cut(line, policyIs)
		if isCertificate {
			file, err = withoutCertificate(file, certificate)
		} else if file.member(policyKeys(name)) == value {
			file, _, err = file.setMember(policyKeys(name), c.earlierPolicy(name))
		}
	}
	return file, err
}

func (c *Change) earlierPolicy(name string) string {
	for _, line := range c.Removed {
		value, isIt := strings.CutPrefix(line, name+policyIs)
		if isIt {
			return value
		}
	}
	return ""
}

func withoutCertificate(file jsonText, certificate string) (jsonText, error) {
	installed, err := installedCertificates(file)
	if err != nil {
		return nil, err
	}
	installed = slices.DeleteFunc(installed, func(path string) bool { return path == certificate })
	list := ""
	if len(installed) > 0 {
		list = asJSON(installed)
	}
	file, _, err = file.setMember(policyKeys(certificatesPolicy), list)
	return file, err
}
