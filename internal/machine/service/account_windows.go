package service

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"unicode/utf16"
	"unsafe"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc/mgr"
)

// account is the virtual account that Windows keeps for the service. It has no password, and no rights beyond a user's.
const account = `NT SERVICE\` + name

// dropPrivileges leaves the service only the privilege to pass through folders that it cannot read.
// Services otherwise get that of impersonation, by which one can become LocalSystem.
func dropPrivileges() error {
	manager, err := mgr.Connect()
	if err != nil {
		return err
	}
	defer func() { _ = manager.Disconnect() }()
	installed, err := manager.OpenService(name)
	if err != nil {
		return err
	}
	defer func() { _ = installed.Close() }()
	names := utf16.Encode([]rune("SeChangeNotifyPrivilege\x00\x00"))
	info := struct{ requiredPrivileges *uint16 }{&names[0]}
	err = windows.ChangeServiceConfig2(installed.Handle, windows.SERVICE_CONFIG_REQUIRED_PRIVILEGES_INFO, (*byte)(unsafe.Pointer(&info)))
	if err != nil {
		return fmt.Errorf("cannot limit the service's privileges: %w", err)
	}
	return nil
}

const (
	mayRead = windows.FILE_GENERIC_READ
	// mayChange does not take in changing permissions.
	mayChange = windows.FILE_GENERIC_READ | windows.FILE_GENERIC_WRITE | windows.FILE_GENERIC_EXECUTE | windows.DELETE
)

// grant lets the account use the files. Their owner keeps them, so that commands still find the node.
func (f Files) grant() error {
	if err := os.MkdirAll(f.Data, 0o700); err != nil {
		return err
	}
	errs := []error{allow(f.Data, mayChange, windows.SUB_CONTAINERS_AND_OBJECTS_INHERIT)}
	for _, path := range f.Read {
		if _, err := os.Stat(path); err == nil {
			errs = append(errs, allow(path, mayRead, windows.NO_INHERITANCE))
		}
	}
	if f.AccessLog != "" {
		log, err := os.OpenFile(f.AccessLog, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err == nil {
			err = errors.Join(log.Close(), allow(f.AccessLog, mayChange, windows.NO_INHERITANCE))
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func allow(path string, rights windows.ACCESS_MASK, inheritance uint32) error {
	if err := addEntry(path, rights, inheritance); err != nil {
		return fmt.Errorf("cannot let %s use %s (%w): keep that on a local disk", account, path, err)
	}
	return nil
}

// addEntry adds the account to the access list of a file or a folder.
func addEntry(path string, rights windows.ACCESS_MASK, inheritance uint32) error {
	id, _, _, err := windows.LookupSID("", account)
	if err != nil {
		return err
	}
	security, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if err != nil {
		return err
	}
	list, _, err := security.DACL()
	if errors.Is(err, windows.ERROR_OBJECT_NOT_FOUND) || err == nil && list == nil {
		return nil // Without a list, as on FAT, everyone has access.
	}
	if err != nil {
		return err
	}
	var pinner runtime.Pinner
	pinner.Pin(id)
	defer pinner.Unpin()
	list, err = windows.ACLFromEntries([]windows.EXPLICIT_ACCESS{{
		AccessPermissions: rights, AccessMode: windows.GRANT_ACCESS, Inheritance: inheritance,
		Trustee: windows.TRUSTEE{TrusteeForm: windows.TRUSTEE_IS_SID, TrusteeValue: windows.TrusteeValueFromSID(id)},
	}}, list)
	if err != nil {
		return err
	}
	return windows.SetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION, nil, nil, list, nil)
}
