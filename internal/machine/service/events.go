package service

import "strings"

// An eventLog is Windows' event log.
type eventLog interface {
	Info(id uint32, text string) error
	Warning(id uint32, text string) error
	Error(id uint32, text string) error
}

const (
	// eventID is one of those for which Windows shows the text as it is.
	eventID = 1
	// maxEventBytes is below the 31,839 characters at which Windows refuses an event.
	maxEventBytes = 30_000
)

// An eventWriter makes an event of each write. What is not a line of the node's log is the error that ends the process.
type eventWriter struct{ events eventLog }

func (w eventWriter) Write(line []byte) (int, error) {
	text := string(line[:min(len(line), maxEventBytes)])
	text = strings.TrimSpace(strings.ReplaceAll(text, "\x00", " "))
	_, afterTime, _ := strings.Cut(text, " ")
	level, _, _ := strings.Cut(afterTime, " ")
	report := w.events.Error
	switch level {
	case "level=DEBUG", "level=INFO":
		report = w.events.Info
	case "level=WARN":
		report = w.events.Warning
	}
	if err := report(eventID, text); err != nil {
		return 0, err
	}
	return len(line), nil
}
