package service

// A Manager is the service manager that runs a node, with the commands that control the node there.
type Manager struct {
	Name    string `json:"name"`
	Stop    string `json:"stop"`
	Restart string `json:"restart"`
}
