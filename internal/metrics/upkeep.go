package metrics

import (
	"math"
	"time"
)

// Upkeep is the state of the files that an operator must keep in order.
type Upkeep struct {
	CertificateExpiry   time.Time // zero without TLS
	CertificateUnusable bool      // its files have changed and cannot be used
	ReloadFailed        bool
}

func (s scrape) upkeep(u Upkeep) {
	expiry := math.Inf(1)
	if !u.CertificateExpiry.IsZero() {
		expiry = float64(u.CertificateExpiry.Unix())
	}
	s.gauge("dsm_tls_certificate_expiry_timestamp_seconds", "When the API's certificate expires. Infinite without TLS.", expiry)
	s.flag("dsm_tls_certificate_reload_failed", "1 while the certificate's files are unusable, and the old one is served.", u.CertificateUnusable)
	s.flag("dsm_config_reload_failed", "1 if the last reload failed, and the old config is in force.", u.ReloadFailed)
}
