package clients

import (
	"errors"
	"os"
	"strings"
)

// Enter gives this process the variables, as SetScript does a shell.
func (p Proxy) Enter() error { return editProcess(p.give) }

// Leave gives this process the user's own variables back.
func (p Proxy) Leave() error { return editProcess(p.takeBack) }

// editProcess makes the changes only once all are known, as a shell does.
func editProcess(edit func(editor, Environment)) error {
	var e processEditor
	edit(&e, os.LookupEnv)
	var err error
	for _, step := range e.steps {
		err = errors.Join(err, step())
	}
	return err
}

type processEditor struct{ steps []func() error }

func (e *processEditor) set(name, value string) {
	e.steps = append(e.steps, func() error { return os.Setenv(name, value) })
}

func (e *processEditor) unset(name string) {
	e.steps = append(e.steps, func() error { return os.Unsetenv(name) })
}

func (e *processEditor) putFirstOnPath(folder string) {
	e.set("PATH", folder+":"+strings.TrimPrefix(os.Getenv("PATH"), folder+":"))
}

func (e *processEditor) copyUnless(target, source, exception string) {
	e.steps = append(e.steps, func() error {
		if os.Getenv(source) == exception {
			return nil
		}
		return os.Setenv(target, os.Getenv(source))
	})
}
