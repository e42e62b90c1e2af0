// Package compat checks the working tree against what each release promised: that a
// program written against it keeps working, and that what it stored still opens.
//
// A release is a folder under releases/, named after its commit. Its source and
// binary come from release.sh. docs/compatibility.md lists the checks, and says
// how to add a release.
//
// It is a module of its own, so that its tools stay out of the product's go.mod.
package compat
