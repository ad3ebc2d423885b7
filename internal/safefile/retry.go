package safefile

import "time"

// retryWhileBusy repeats an action, for about a second, while another program has its file open.
// Windows cannot replace such a file, and virus scanners and dcc's own commands open files for a moment.
func retryWhileBusy(action func() error, isBusy func(error) bool) error {
	err := action()
	for pause := time.Millisecond; isBusy(err) && pause < time.Second; pause *= 2 {
		time.Sleep(pause)
		err = action()
	}
	return err
}
