package trouble

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// Load reads what safefile.Save wrote. Every error is an *Error, except that for a file from a later release.
// remedy says what to do if the file is damaged or missing.
func Load[T any](path string, format int, remedy string) (T, error) {
	var none T
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return none, Missing(path, remedy)
	}
	if err == nil && !info.Mode().IsRegular() {
		return none, Damaged(path, errors.New("it is not a file"), remedy)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return none, Unreadable(path, err)
	}
	return decode[T](path, data, format, remedy)
}

func decode[T any](path string, data []byte, format int, remedy string) (value T, err error) {
	var file struct {
		Format int             `json:"format"`
		Data   json.RawMessage `json:"data"`
	}
	if err := json.Unmarshal(data, &file); err != nil {
		return value, Damaged(path, err, remedy)
	}
	if file.Format > format {
		return value, fmt.Errorf("%s has format %d, from a later release: upgrade dcc", path, file.Format)
	}
	if err := json.Unmarshal(file.Data, &value); err != nil {
		return value, Damaged(path, err, remedy)
	}
	return value, nil
}
