// Package linkshaper joins Linux network namespaces by point-to-point links
// with a rate, a delay and a loss, and changes links and routes while traffic
// flows. It speaks netlink and starts no program. It works as root, or as the
// root of a user namespace that owns the network namespaces.
//
// Every method except [Network.Close] is safe for concurrent use. Each call
// locks one namespace at a time, so links can be added in one goroutine while
// another applies changes. The kernel has a single lock for network
// configuration, though: a call may wait some milliseconds for each link that
// is being removed.
//
// The [Queue] back end times packets in a goroutine. A program that keeps all
// its cores busy should raise GOMAXPROCS above the number of its busy
// goroutines, or that one waits for its turn and packets leave late.
package linkshaper
