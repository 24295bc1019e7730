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
	BridgeFile    = "bridge.yaml"
	RoutesFile    = "routes.yaml"
)

// EnvoyFiles are an Envoy's configuration, with the policy and the routes apart from the bootstrap. Envoy reads those
// again whenever a file is moved into their directory. Its listener stays as it is, so no connection is closed.
type EnvoyFiles struct {
	Bootstrap   []byte
	Filter      []byte // the module and its policy, for Envoy's extension discovery (ECDS)
	Bridge      []byte // with Redis, the bridge, which must follow the filter to a new module or new variables to share its VM
	Routes      []byte // the routes and their rules, for Envoy's route discovery (RDS)
	Certificate []byte // where that is, for a supervised Envoy with TLS
}

// A File has a name in the directory of [EnvoyFiles].
type File struct {
	Name    string
	Content []byte
}

// Watched returns the files other than the bootstrap, in the order in which to replace them.
// The policy goes before the routes, whose rules may use its named sources.
func (f EnvoyFiles) Watched() []File {
	files := []File{{FilterFile, f.Filter}, {RoutesFile, f.Routes}}
	if f.Bridge != nil {
		files = append(files, File{BridgeFile, f.Bridge})
	}
	return files
}

// All returns every file, each after those that it names.
func (f EnvoyFiles) All() []File {
	files := f.Watched()
	if f.Certificate != nil {
		files = append(files, File{CertificateFile, f.Certificate})
	}
	return append(files, File{BootstrapFile, f.Bootstrap})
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
	outputs := map[string]*[]byte{"envoy.yaml.tmpl": &files.Bootstrap, "filterFile": &files.Filter, "routesFile": &files.Routes}
	if v.Plugin.Bridge != nil {
		outputs["bridgeFile"] = &files.Bridge
	}
	if err = v.executeEach(outputs); err == nil && v.TLS != nil && v.IsSupervised {
		files.Certificate, err = v.TLS.RenderCertificate()
	}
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

func (v *envoyView) BridgeFile() watchedFile {
	return watchedFile{v.Dir, filepath.Join(v.Dir, BridgeFile)}
}

func (v *envoyView) RoutesFile() watchedFile {
	return watchedFile{v.Dir, filepath.Join(v.Dir, RoutesFile)}
}
