package render

import (
	"errors"
	"fmt"
	"path/filepath"
)

// These are the names of [EnvoyFiles] in their directory.
const (
	BootstrapFile = "envoy.yaml"
	FilterFile    = "filter.yaml"
	RoutesFile    = "routes.yaml"
)

// EnvoyFiles are an Envoy's configuration, with the policy and the routes apart from the bootstrap. Envoy reads those two
// again whenever a file is moved into their directory. Its listener stays as it is, so no connection is closed.
type EnvoyFiles struct {
	Bootstrap []byte
	Filter    []byte // the module and its policy, for Envoy's extension discovery (ECDS)
	Routes    []byte // the routes and their rules, for Envoy's route discovery (RDS)
}

// RenderFiles returns the configuration as YAML files, for the directory with that absolute path on Envoy's machine.
func (e Envoy) RenderFiles(dir string) (EnvoyFiles, error) {
	v, err := e.viewIn(dir)
	if err != nil {
		return EnvoyFiles{}, err
	}
	return v.renderFiles()
}

func (e Envoy) viewIn(dir string) (*envoyView, error) {
	switch {
	case e.Weir == nil || e.ListenerFile != "":
		return nil, errors.New("separate files need Weir, and no listener file")
	case !filepath.IsAbs(dir):
		return nil, fmt.Errorf("directory: want an absolute path, got %q", dir)
	}
	v, err := e.view()
	if err != nil {
		return nil, err
	}
	v.Dir = dir
	v.sizeBufferForAnyPolicy()
	return v, nil
}

func (v *envoyView) renderFiles() (files EnvoyFiles, err error) {
	err = v.executeEach(map[string]*[]byte{"envoy.yaml.tmpl": &files.Bootstrap, "filterFile": &files.Filter, "routesFile": &files.Routes})
	return files, err
}

func (v *envoyView) executeEach(outputs map[string]*[]byte) (err error) {
	for template, output := range outputs {
		if *output, err = execute(template, v); err != nil {
			return err
		}
	}
	return nil
}

// A watchedFile is one that Envoy reads again when its directory changes.
type watchedFile struct{ Dir, Path string }

func (v *envoyView) FilterFile() watchedFile {
	return watchedFile{v.Dir, filepath.Join(v.Dir, FilterFile)}
}

func (v *envoyView) RoutesFile() watchedFile {
	return watchedFile{v.Dir, filepath.Join(v.Dir, RoutesFile)}
}
