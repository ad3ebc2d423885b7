package main

import (
	"context"
	"errors"
)

func runAsOwner(context.Context, string, string, []string) error { return errors.ErrUnsupported }
