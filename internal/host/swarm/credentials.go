//go:build linux

package swarm

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"time"
)

// The names in the two certificates of a run.
const (
	managerName = "manager"
	workerName  = "worker"
)

// ticket is the Swarm secret: all that a worker needs to join one run. The
// manager's key is not in it, so no worker can give orders to another.
type ticket struct {
	Run     string   // the run's name
	Manager string   // host:port
	Images  []string // those that the scenario's nodes name

	ManagerCert []byte
	WorkerCert  []byte
	WorkerKey   ed25519.PrivateKey
}

// issue makes the credentials of a new run.
func issue() (manager *tls.Config, t ticket, err error) {
	managerCert, managerKey, err := selfSigned(managerName)
	if err != nil {
		return nil, t, err
	}
	t.ManagerCert = managerCert
	if t.WorkerCert, t.WorkerKey, err = selfSigned(workerName); err != nil {
		return nil, t, err
	}
	manager, err = mutualTLS(managerCert, managerKey, t.WorkerCert, workerName)
	return manager, t, err
}

// toManager accepts only this run's manager.
func (t ticket) toManager() (*tls.Config, error) {
	return mutualTLS(t.WorkerCert, t.WorkerKey, t.ManagerCert, managerName)
}

// toWorkers accepts only this run's workers, as a client or as a server.
func (t ticket) toWorkers() (*tls.Config, error) {
	return mutualTLS(t.WorkerCert, t.WorkerKey, t.WorkerCert, workerName)
}

func selfSigned(name string) ([]byte, ed25519.PrivateKey, error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: name},
		DNSNames: []string{name},
		// The keys end with the run, and a host whose date is wrong may still join it.
		NotBefore:   time.Unix(0, 0),
		NotAfter:    time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	return cert, private, err
}

// mutualTLS trusts exactly one certificate at the other end.
func mutualTLS(cert []byte, key ed25519.PrivateKey, peerCert []byte, peerName string) (*tls.Config, error) {
	if len(key) != ed25519.PrivateKeySize {
		return nil, errors.New("the run's credentials hold no key")
	}
	peer, err := x509.ParseCertificate(peerCert)
	if err != nil {
		return nil, fmt.Errorf("the run's credentials: %w", err)
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(peer)
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{{Certificate: [][]byte{cert}, PrivateKey: key}},
		RootCAs:      trusted,
		ServerName:   peerName,
		ClientCAs:    trusted,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}, nil
}
