// Package compat holds the working tree to what each release promised: that a
// program written against it keeps working, and that what it stored still opens.
//
// A release is a folder under releases/, named after its commit. The folder has
// config files that between them set every key of that release, and may have
// routes.txt for routes that its OpenAPI file left out. Everything else is read
// from the release's own source and binary, which release.sh makes.
//
// It is a module of its own, so that its tools stay out of the product's go.mod.
package compat
