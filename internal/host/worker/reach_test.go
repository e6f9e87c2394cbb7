//go:build linux

package worker

import (
	"context"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

func TestANetworkThatCarriesNoEchoIsNotReady(t *testing.T) {
	l := bringUp(t, parse(t, tiny))
	// The setting belongs to each node's own namespace, and the read-back does not see it.
	for _, id := range l.mine {
		must(t, l.fabric.namespaces[id].Do(func() error {
			return os.WriteFile("/proc/sys/net/ipv4/icmp_echo_ignore_all", []byte("1"), 0)
		}))
	}
	must(t, l.fabric.readBack(t.Context()))
	// Left alone, it would try for a minute.
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if l.Verify(ctx) == nil {
		t.Error("it was verified")
	}
}

func TestTCPWorksBothWaysWithTwoGSLs(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ground_stations.antennas=2", "constellation.shells.0.per_plane=8"))
	station := l.id(t, "gs-kourou")
	var linked []topology.NodeID
	for _, link := range l.fabric.current.Load().Links {
		if link.Kind == topology.GSL && (link.A == station || link.B == station) {
			linked = append(linked, link.Other(station))
		}
	}
	if len(linked) != 2 {
		t.Fatalf("the station has %d GSLs, so the test shows little", len(linked))
	}
	for _, satellite := range append(linked, l.id(t, "sat-0-0"), l.id(t, "sat-1-3"), l.id(t, "sat-2-6")) {
		converse(t, l, satellite, station)
		converse(t, l, station, satellite)
	}
}

// converse connects one node to another, and sends a word each way.
func converse(t *testing.T, l *local, from, to topology.NodeID) {
	t.Helper()
	var listener net.Listener
	must(t, l.fabric.namespaces[to].Do(func() (err error) {
		listener, err = net.ListenTCP("tcp4", &net.TCPAddr{IP: l.constellation.Nodes[to].Addr.AsSlice()})
		return err
	}))
	defer listener.Close()
	var caller net.Conn
	must(t, l.fabric.namespaces[from].Do(func() (err error) {
		caller, err = net.DialTimeout("tcp4", listener.Addr().String(), time.Minute)
		return err
	}))
	defer caller.Close()
	called, err := listener.Accept()
	must(t, err)
	defer called.Close()
	if got, want := called.RemoteAddr().(*net.TCPAddr).IP.String(), l.constellation.Nodes[from].Addr.String(); got != want {
		t.Errorf("%s calls %s from %s, and not from its address %s", l.name(from), l.name(to), got, want)
	}
	for _, way := range [][2]net.Conn{{caller, called}, {called, caller}} {
		_, err := io.WriteString(way[0], "word")
		must(t, err)
		must(t, way[1].SetDeadline(time.Now().Add(time.Minute)))
		_, err = io.ReadFull(way[1], make([]byte, len("word")))
		must(t, err)
	}
}
