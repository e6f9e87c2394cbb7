// Package swarm spreads a run over the hosts of a Docker Swarm. Swarm decides
// which hosts there are, starts a worker on each and delivers its credentials.
// Each worker then calls the manager, and serves its [worker.Host] over that
// one TLS connection. The connection is also the lifeline: when it breaks, the
// manager counts the host as lost and the worker removes its nodes.
package swarm
