package manager

import (
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// Storage services sign their URLs in a few well-known ways, in which the signature grants access and chooses nothing.
// So all signatures for one file share a key, and its copy notes the last that the origin has accepted. That very URL is
// a hit like any other. Any other signature is taken to the origin, whose 304 both lets it in and confirms the copy.

// A signingScheme is the query parameters of one such way, in lower case.
type signingScheme struct {
	// required are all in a URL of the scheme. Its signature is those, the optional ones, and any with the prefix.
	required, optional []string
	prefix             string
}

var signingSchemes = []signingScheme{
	// Amazon S3 and its many imitators, Google Cloud Storage, and Alibaba's OSS, each in its later form and its earlier.
	{required: []string{"x-amz-signature", "x-amz-date"}, prefix: "x-amz-"},
	{required: []string{"signature", "expires", "awsaccesskeyid"}, prefix: "x-amz-"},
	{required: []string{"x-goog-signature", "x-goog-date"}, prefix: "x-goog-"},
	{required: []string{"signature", "expires", "googleaccessid"}},
	{required: []string{"x-oss-signature", "x-oss-date"}, optional: []string{"x-oss-credential", "x-oss-expires", "x-oss-security-token"}},
	{required: []string{"signature", "expires", "ossaccesskeyid"}, optional: []string{"security-token"}},
	// CloudFront, and Google's CDN.
	{required: []string{"signature", "key-pair-id"}, optional: []string{"expires", "policy"}},
	{required: []string{"signature", "expires", "keyname"}, optional: []string{"urlprefix"}},
	// Azure's shared access signatures.
	{required: []string{"sig", "sv"}, optional: []string{
		"se", "ses", "si", "sip", "sp", "spr", "sr", "srt", "ss", "st", "ske", "skoid", "sks", "skt", "sktid", "skv", "saoid", "scid", "suoid",
	}},
	// Akamai's tokens.
	{required: []string{"__token__"}},
	{required: []string{"hdnts"}},
	{required: []string{"hdnea"}},
	// OpenStack Swift.
	{required: []string{"temp_url_sig", "temp_url_expires"}, prefix: "temp_url_"},
}

// signedFieldLists are the parameters that name the request's fields which a signature covers.
var signedFieldLists = []string{"x-amz-signedheaders", "x-goog-signedheaders", "x-oss-additional-headers"}

// nameOf returns the name of a query's parameter in lower case.
func nameOf(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return strings.ToLower(name)
}

func (s signingScheme) signs(names []string) bool {
	isMissing := func(name string) bool { return !slices.Contains(names, name) }
	return !slices.ContainsFunc(s.required, isMissing)
}

func (s signingScheme) owns(pair string) bool {
	name := nameOf(pair)
	return slices.Contains(s.required, name) || slices.Contains(s.optional, name) || s.prefix != "" && strings.HasPrefix(name, s.prefix)
}

// signsFields reports whether a parameter binds a signature to a request's fields, such as its Range or a key that decrypts
// the file. Such a signature may be good for less than the whole file, so it is left in the key.
func signsFields(pair string) bool {
	name, value, _ := strings.Cut(pair, "=")
	isName := func(known string) bool { return strings.EqualFold(name, known) }
	return slices.ContainsFunc(signedFieldLists, isName) && !strings.EqualFold(value, "host")
}

// withoutKnownSignature returns what is left of a query without the signatures of well-known schemes, and reports whether it had any.
func withoutKnownSignature(query string) (rest string, found bool) {
	names := make([]string, 0, 16) // This stays on the stack, since every hit with a query comes here.
	for pair := range strings.SplitSeq(query, "&") {
		if signsFields(pair) {
			return query, false
		}
		names = append(names, nameOf(pair))
	}
	rest = query
	for _, scheme := range signingSchemes {
		if scheme.signs(names) {
			rest = strings.Join(slices.DeleteFunc(strings.Split(rest, "&"), scheme.owns), "&")
			found = true
		}
	}
	return rest, found
}

// signature stands for the very URL of a request with a presigned key, and is zero for any other.
// It includes the method, since a URL that is signed for a HEAD must not get the body.
func (r *request) signature() uint64 {
	if r.key.kind != presigned {
		return 0
	}
	return r.m.secret.number([]byte(r.Method+" "+r.raw.RequestURI)) | 1
}

// hasOtherSignature reports whether the origin has yet to accept this request's signature for a copy.
func (r *request) hasOtherSignature(s *httpcache.Stored) bool { return s.Signature != r.signature() }

// awaitApproval keeps the candidate from answering until the origin has confirmed its ETag to this very request.
func (l *lookup) awaitApproval(c *candidate) {
	c.distrust()
	if !c.HasExactTag() {
		c.needsRefetch = true
		return
	}
	l.query.Alone = true // No other request's fetch could approve this one, so none need wait.
}
