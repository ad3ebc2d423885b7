package power

import (
	"context"
	"unsafe"

	"golang.org/x/sys/windows"
)

var getSystemPowerStatus = windows.NewLazySystemDLL("kernel32.dll").NewProc("GetSystemPowerStatus")

// systemPowerStatus is Windows' SYSTEM_POWER_STATUS.
type systemPowerStatus struct {
	acLineStatus, batteryFlag uint8
	_                         [2]uint8
	_                         [2]uint32
}

const (
	acOffline = 0
	// noBattery is also set in the flag that means "unknown".
	noBattery = 128
)

func systemOnBattery(context.Context) bool {
	if getSystemPowerStatus.Find() != nil {
		return false
	}
	var status systemPowerStatus
	succeeded, _, _ := getSystemPowerStatus.Call(uintptr(unsafe.Pointer(&status))) //nolint:gosec // the call fills in the struct
	return succeeded != 0 && status.acLineStatus == acOffline && status.batteryFlag&noBattery == 0
}
