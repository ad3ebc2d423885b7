package manager

// Under a rule with logins = true, what a request with credentials draws is stored under a key of its own, which no
// anonymous request has. The copy is guarded: it answers only once the origin has confirmed its ETag to the very
// request that wants it. It is never listed by its hash, offered to a linked site, or used while the origin is down.

func (k key) ofLogin() key { return key{k.text + loginMark, behindLogin} }

// usesLoginKey reports whether the request's reply belongs under that key.
func (r *request) usesLoginKey() bool {
	return r.Authorized && r.key.kind == plainURL && r.bypassReason() == "" && !r.ForOrigin && r.match("").Logins
}
