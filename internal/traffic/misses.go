package traffic

// A Miss is why a reply's body came from the origin, and not from the cluster.
type Miss uint8

// The reasons. NoMiss is for a request whose body did not come from the origin.
const (
	NoMiss Miss = iota
	FirstRequest
	Changed
	OtherVariant
	MarkedPrivate
	Personal
	NoLifetime
	Reload
	MissingPart
	NotADownload
	UnsharedPath
	OtherMiss
	MissKinds
)

var missWords = [MissKinds]struct{ name, meaning string }{
	NoMiss:        {"none", "It did not come from the origin"},
	FirstRequest:  {"first-request", "No member had it yet"},
	Changed:       {"changed", "The copy had expired, and the origin sent a new one"},
	OtherVariant:  {"other-variant", "The copy was for another browser, language or site"},
	MarkedPrivate: {"private", "The origin marks it private or no-store"},
	Personal:      {"cookie-or-login", "It came with a cookie or a login, and was not shown to be public"},
	NoLifetime:    {"no-lifetime", "The origin gives it neither a lifetime nor a validator"},
	Reload:        {"reload", "The client asked for a new copy"},
	MissingPart:   {"missing-part", "No member had that part of it"},
	NotADownload:  {"not-a-download", "It was a POST, a WebSocket or the like"},
	UnsharedPath:  {"unshared-path", "People log in to its host, and no rule names its path"},
	OtherMiss:     {"other", "It was an error, a stream, too large, or otherwise unfit to store"},
}

// String returns the reason's name, for JSON and for tables.
func (m Miss) String() string { return missWords[m].name }

// Meaning returns the reason as a sentence with no full stop.
func (m Miss) Meaning() string { return missWords[m].meaning }

// Misses has a Count for each Miss. That of NoMiss is zero.
type Misses [MissKinds]Count

// Misses returns the counts since the start. They add up to the total of Origin.
func (l *Log) Misses() Misses {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.misses
}

// countMiss needs the lock.
func (l *Log) countMiss(r *Request) {
	if r.Miss != NoMiss {
		l.misses[r.Miss].add(Count{Requests: 1, Bytes: r.Bytes})
	}
}
