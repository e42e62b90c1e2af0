//go:build !linux

package store

// dropPages leaves it to the system to take back pages that are not in use.
func dropPages(_, _ uintptr) {}
