package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/server"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// devSources returns the sources of the nodes' configs in dir.
func devSources(p *plan, dir, overlay string) (sources []config.Source) {
	for _, n := range p.Nodes {
		sources = append(sources, config.Source{File: filepath.Join(dir, n.Name+".yaml"), Overlay: overlay, Flags: []config.Override{
			{Key: "webhooks.allow_networks", Value: "127.0.0.0/8,::1"},
			{Key: "tokens.api_ttl", Value: "7d"},
			{Key: "log.level", Value: "warn"},
		}})
	}
	return sources
}

func checkOverlay(file string) error {
	if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
		return usagef("--config must name a file that can be read again, not a pipe or a directory")
	}
	return nil
}

// isWrittenIn reports whether dir has the configs of an earlier run.
func (p *plan) isWrittenIn(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, p.Nodes[0].Name+".yaml"))
	return err == nil
}

func loadAll(sources []config.Source) ([]*config.Config, error) {
	var configs []*config.Config
	for _, src := range sources {
		cfg, err := config.Load(src)
		if err != nil {
			return nil, err
		}
		configs = append(configs, cfg)
	}
	return configs, nil
}

// reloadDev gives every node its config again, or none if there is a fault, which it so reports once.
func reloadDev(servers []*server.Server, sources []config.Source, out output) {
	if _, err := loadAll(sources); err != nil {
		for _, fault := range strings.Split(err.Error(), "\n") {
			out.note("Not reloaded: %s", fault)
		}
		return
	}
	for i, s := range servers {
		s.Reload(sources[i])
	}
	out.note("Reloaded %s.", sources[0].Overlay)
}

// overlayWatch follows the file of --config. SIGHUP cannot ask for a reload, as
// it does of a server, since here it means that the terminal has closed.
type overlayWatch struct {
	file    string // empty: there is none
	applied string
}

func watchOverlay(file string) *overlayWatch {
	w := &overlayWatch{file: file}
	w.applied = w.read()
	return w
}

// read returns the file's contents. What is wrong with the file is for its load to say.
func (w *overlayWatch) read() string {
	text, _ := config.ReadTextFile(w.file)
	return string(text)
}

// onChange calls reload for each change until ctx ends. A change must be seen
// twice, so that a file that is being saved is not taken for an empty one.
func (w *overlayWatch) onChange(ctx context.Context, reload func()) {
	for last := w.applied; w.file != "" && wait.Sleep(ctx, 200*time.Millisecond); {
		text := w.read()
		if text == last && text != w.applied {
			w.applied = text
			reload()
		}
		last = text
	}
}
