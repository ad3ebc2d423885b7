//go:build !linux && !darwin && !windows

package power

import "context"

func systemOnBattery(context.Context) bool { return false }
