package testserver

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"

	"weir/internal/testbed/process"
)

// A WebdisServer is one Webdis process: an HTTP gateway to Redis.
type WebdisServer struct {
	Addr          string // 127.0.0.1:PORT
	Authorization string // with WithBasicAuth, the header value that the server accepts

	t          TB
	configFile string
	process    *process.Process
}

type webdisConfig struct {
	RedisHost string       `json:"redis_host"`
	RedisPort uint16       `json:"redis_port"`
	HTTPHost  string       `json:"http_host"`
	HTTPPort  int          `json:"http_port"`
	Threads   int          `json:"threads"`
	Daemonize bool         `json:"daemonize"`
	Logfile   string       `json:"logfile"`
	Verbosity int          `json:"verbosity"`
	ACL       []webdisRule `json:"acl,omitempty"`

	authorization string
}

type webdisRule struct {
	BasicAuth string   `json:"http_basic_auth,omitempty"`
	Enabled   []string `json:"enabled,omitempty"`
	Disabled  []string `json:"disabled,omitempty"`
}

// A WebdisOption changes how a Webdis server is started.
type WebdisOption func(*webdisConfig)

// WithBasicAuth makes Webdis answer 403 to a request without these credentials.
func WithBasicAuth(user, password string) WebdisOption {
	return func(c *webdisConfig) {
		c.ACL = []webdisRule{{Disabled: []string{"*"}}, {BasicAuth: user + ":" + password, Enabled: []string{"*"}}}
		c.authorization = BasicAuthorization(user, password)
	}
}

// WithThreads gives Webdis more than one thread. Each has its own connections to Redis.
func WithThreads(n int) WebdisOption {
	return func(c *webdisConfig) { c.Threads = n }
}

// BasicAuthorization returns the Authorization header for a user.
func BasicAuthorization(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

// Webdis starts a gateway to the running Redis at redisAddr.
func Webdis(t TB, redisAddr string, options ...WebdisOption) *WebdisServer {
	t.Helper()
	backend, err := netip.ParseAddrPort(redisAddr)
	if err != nil {
		t.Fatalf("Redis address: %v", err)
	}
	port, dir := freePort(t), t.TempDir()
	config := webdisConfig{
		RedisHost: backend.Addr().String(), RedisPort: backend.Port(),
		HTTPHost: "127.0.0.1", HTTPPort: port.Number,
		Threads: 1, Logfile: filepath.Join(dir, "webdis.log"),
	}
	for _, option := range options {
		option(&config)
	}
	s := &WebdisServer{Addr: port.Addr(), Authorization: config.authorization, t: t, configFile: filepath.Join(dir, "webdis.json")}
	text, err := json.Marshal(config)
	if err == nil {
		err = os.WriteFile(s.configFile, text, 0o600)
	}
	if err != nil {
		t.Fatalf("configure Webdis: %v", err)
	}
	s.start()
	t.Cleanup(s.Kill)
	return s
}

func (s *WebdisServer) start() {
	s.t.Helper()
	s.process = launch(s.t, exec.Command(Binary(s.t, "webdis", "webdis"), s.configFile), s.ping)
}

func (s *WebdisServer) ping() error {
	request, err := http.NewRequest(http.MethodGet, "http://"+s.Addr+"/PING", http.NoBody)
	if err != nil {
		return err
	}
	request.Close = true
	if s.Authorization != "" {
		request.Header.Set("Authorization", s.Authorization)
	}
	response, err := (&http.Client{Timeout: startTimeout}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("PING: %s", response.Status)
	}
	return nil
}

// PID returns the id of the current process.
func (s *WebdisServer) PID() int { return s.process.PID() }

// Kill ends the server at once, as a crash would.
func (s *WebdisServer) Kill() { s.process.Kill() }

// Restart starts the server again on the same port, killing it first if it runs.
func (s *WebdisServer) Restart() {
	s.t.Helper()
	s.Kill()
	s.start()
}
