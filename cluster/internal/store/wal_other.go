//go:build !linux

package store

import "os"

// reserve leaves it to each append to allocate its blocks.
func reserve(*os.File, int64) {}

func syncData(f *os.File) error { return f.Sync() }
