package render

import (
	"net/netip"
	"path/filepath"
	"strings"
)

// CertificateFile tells a supervised Envoy where its certificate is.
const CertificateFile = "certificate.yaml"

// ListenerTLS makes the listener speak TLS, with HTTP/2 for the clients that offer it.
type ListenerTLS struct {
	CertFile, KeyFile string
	// Fingerprint is of the certificate that the files hold. A supervised Envoy reads them again when CertificateFile has another.
	Fingerprint  string
	ClientCAFile string // if set, every client needs a certificate that this verifies
}

// RenderCertificate returns the content of CertificateFile, for Envoy's secret discovery (SDS). It has no key, only paths.
func (t ListenerTLS) RenderCertificate() ([]byte, error) { return execute("certificateFile", t) }

// ForDiscovery returns the paths for the format string that answers Envoy's secret discovery, which rejects one without a directory.
func (t ListenerTLS) ForDiscovery() ListenerTLS {
	convert := func(path string) string {
		if !strings.Contains(path, "/") {
			path = "./" + path
		}
		return strings.ReplaceAll(path, "%", "%%")
	}
	return ListenerTLS{CertFile: convert(t.CertFile), KeyFile: convert(t.KeyFile)}
}

func (v *envoyView) CertificatePath() string { return filepath.Join(v.Dir, CertificateFile) }

// FollowsRenewals reports whether Envoy must notice a new certificate by itself, as nobody will give it another file that says so.
func (v *envoyView) FollowsRenewals() bool {
	return v.TLS != nil && !v.IsSupervised && v.ListenerFile == ""
}

// OwnAddress returns where Envoy reaches its own listener.
func (v *envoyView) OwnAddress() endpoint {
	own := v.ListenAt
	switch netip.MustParseAddr(own.Host) {
	case netip.IPv4Unspecified():
		own.Host = "127.0.0.1"
	case netip.IPv6Unspecified():
		own.Host = "::1"
	}
	return own
}
