package store

import "golang.org/x/sys/windows"

const errFileTooLarge = windows.ERROR_FILE_TOO_LARGE

var passingErrors = []error{
	windows.ERROR_TOO_MANY_OPEN_FILES, windows.ERROR_NOT_ENOUGH_MEMORY, windows.ERROR_OUTOFMEMORY,
	windows.ERROR_NO_SYSTEM_RESOURCES, windows.ERROR_WORKING_SET_QUOTA, windows.ERROR_COMMITMENT_LIMIT,
	// A virus scanner or a backup has the file for a moment.
	windows.ERROR_SHARING_VIOLATION, windows.ERROR_LOCK_VIOLATION,
}
