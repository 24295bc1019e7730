package render

import (
	"path/filepath"

	"weir/filter/keeper"
)

// ListenerFile is the name of a supervised Envoy's listener in its directory, and NoListener is that file while there is none.
const (
	ListenerFile = "listener.yaml"
	NoListener   = "resources: []\n"
)

// SupervisorPaths are absolute.
type SupervisorPaths struct {
	Dir    string // of the files that Envoy watches
	Socket string // on which the supervisor takes the calls of the module's keeper
}

// SupervisedFiles are the configuration of an Envoy that weir run starts and stops.
type SupervisedFiles struct {
	// EnvoyFiles are the same proxy without the keeper. A change to their Bootstrap needs a restart.
	EnvoyFiles
	// Start is the bootstrap that Envoy runs. It adds the keeper, and reads the listener from ListenerFile.
	Start []byte
	// Listener is the content of that file, from when the local store has been restored until the stop.
	Listener []byte
}

// RenderSupervised returns the configuration as YAML files.
func (e Envoy) RenderSupervised(paths SupervisorPaths) (files SupervisedFiles, err error) {
	v, err := e.viewIn(paths.Dir)
	if err != nil {
		return files, err
	}
	v.IsSupervised = true
	if files.EnvoyFiles, err = v.renderFiles(); err != nil {
		return files, err
	}
	v.ListenerFile, v.KeeperSocket = filepath.Join(paths.Dir, ListenerFile), paths.Socket
	err = v.executeEach(map[string]*[]byte{"envoy.yaml.tmpl": &files.Start, "listenerFile": &files.Listener})
	return files, err
}

func (*envoyView) KeeperCluster() string { return keeper.Cluster }

func (*plugin) KeeperConfiguration() string { return keeper.Configuration }
