// Package e2e tests the built dcc binary, with real clients and origins on loopback.
package e2e
