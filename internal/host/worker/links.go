//go:build linux

package worker

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

const (
	// roundLength is the span of scenario time whose links are made together.
	roundLength = 5 * time.Second
	// keepIdle is how long a link outlives its last use. Removing one is slow,
	// but a long run would otherwise collect one for each satellite and station.
	keepIdle = 10 * time.Minute
	// linkBatch bounds how long making links keeps a slot's update waiting.
	linkBatch = 8

	maxInterfaceName = 15
)

// linkPool makes this host's links before they are needed, and keeps them.
type linkPool struct {
	*share
	network    *linkshaper.Network
	namespaces []*linkshaper.Namespace // by NodeID; nil for another host's node

	notice    func(text string) // tells the user
	uncounted sync.Once

	// making is held while links are made or removed, and guards the two maps.
	making   sync.Mutex
	lastUse  map[topology.LinkKey]time.Duration
	tunnels  map[topology.LinkKey]uint32 // the VNI of every link between two hosts
	madeUpTo atomic.Int64                // the time before which every link exists

	mu    sync.RWMutex
	links map[topology.LinkKey]*linkshaper.Link
}

func newLinkPool(s *share, network *linkshaper.Network, notice func(text string)) *linkPool {
	return &linkPool{
		share: s, network: network, notice: notice,
		namespaces: make([]*linkshaper.Namespace, len(s.constellation.Nodes)),
		lastUse:    map[topology.LinkKey]time.Duration{},
		tunnels:    map[topology.LinkKey]uint32{},
		links:      map[topology.LinkKey]*linkshaper.Link{},
	}
}

// get returns nil for a link that has not been made.
func (p *linkPool) get(key topology.LinkKey) *linkshaper.Link {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.links[key]
}

// round returns the links that this host lacks for the round that begins at a
// time. Every host goes through the same rounds in the same order, and so
// gives a tunnel the same number without asking the others.
func (p *linkPool) round(start time.Duration) []topology.LinkKey {
	var missing []topology.LinkKey
	for _, key := range p.constellation.LinksBetween(start, start+roundLength) {
		if p.owner(key.A) != p.owner(key.B) && p.tunnels[key] == 0 {
			p.tunnels[key] = uint32(len(p.tunnels) + 1)
		}
		if !p.touches(key) {
			continue
		}
		p.lastUse[key] = start + roundLength
		if p.get(key) == nil {
			missing = append(missing, key)
		}
	}
	return missing
}

// ensure makes, switched off, every link that can be up until a time.
func (p *linkPool) ensure(until time.Duration) error {
	for int64(until) >= p.madeUpTo.Load() {
		if err := p.makeRound(until); err != nil {
			return err
		}
	}
	return nil
}

func (p *linkPool) makeRound(until time.Duration) error {
	p.making.Lock()
	defer p.making.Unlock()
	start := time.Duration(p.madeUpTo.Load())
	if until < start {
		return nil
	}
	for batch := range slices.Chunk(p.round(start), linkBatch) {
		if err := p.add(batch, nil); err != nil {
			return err
		}
	}
	p.madeUpTo.Store(int64(start + roundLength))
	return nil
}

// add makes links, in the state that a snapshot gives them if there is one.
func (p *linkPool) add(keys []topology.LinkKey, snapshot *topology.Snapshot) error {
	specs := make([]linkshaper.LinkSpec, len(keys))
	for i, key := range keys {
		specs[i] = linkshaper.LinkSpec{
			A: p.namespaces[key.A], NameA: interfaceName(p.constellation.Nodes[key.B]),
			B: p.namespaces[key.B], NameB: interfaceName(p.constellation.Nodes[key.A]),
			Tunnel: p.tunnel(key), State: p.idleState(key),
		}
		if snapshot != nil {
			if link, up := snapshot.Link(key.A, key.B); up {
				specs[i].State = p.state(link, true)
			}
		}
	}
	links, err := p.network.AddLinks(specs)
	if err != nil {
		return fmt.Errorf("make links: %w", err)
	}
	for _, link := range links {
		if err := link.CountFrames(); err != nil {
			p.uncounted.Do(func() {
				p.notice("warning: packets that are lost on the way to this host will go unnoticed: " + brief(err))
			})
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, key := range keys {
		p.links[key] = links[i]
	}
	return nil
}

func (p *linkPool) tunnel(key topology.LinkKey) *linkshaper.Tunnel {
	far := key.A
	if p.has(far) {
		far = key.B
	}
	if p.has(far) {
		return nil
	}
	underlay := p.plan.Underlay
	peer := underlay.Hosts[p.owner(far)]
	return &linkshaper.Tunnel{
		Local: underlay.Hosts[p.plan.Self].Addr, Remote: peer.Addr, Port: underlay.Port,
		VNI: p.tunnels[key], Peer: p.constellation.Nodes[far].Addr, Delay: peer.Delay,
	}
}

// retire removes a few of the links that have long been idle.
func (p *linkPool) retire(now time.Duration) error {
	if now < keepIdle {
		return nil
	}
	p.making.Lock()
	defer p.making.Unlock()
	var idle []*linkshaper.Link
	p.mu.Lock()
	for key, last := range p.lastUse {
		if now-last > keepIdle && len(idle) < linkBatch {
			if made := p.links[key]; made != nil {
				idle = append(idle, made)
			}
			delete(p.links, key)
			delete(p.lastUse, key)
		}
	}
	p.mu.Unlock()
	return p.network.RemoveLinks(idle)
}

// state converts a link's shapes to wall time.
func (p *linkPool) state(link topology.Link, up bool) linkshaper.State {
	return linkshaper.State{Up: up, AB: p.wallShape(link.AB), BA: p.wallShape(link.BA)}
}

// idleState has the rate of the link's kind already, which leaves less for the
// slot that switches it on.
func (p *linkPool) idleState(key topology.LinkKey) linkshaper.State {
	shape := p.wallShape(topology.Shape{Rate: p.constellation.PeakRate(p.constellation.ClassOf(key).Kind)})
	return linkshaper.State{AB: shape, BA: shape}
}

func (p *linkPool) wallShape(shape topology.Shape) linkshaper.Shape {
	return linkshaper.Shape{
		RateBps: int64(p.plan.Scenario.WallRate(shape.Rate)),
		Delay:   p.pace.Wall(shape.Delay),
		Jitter:  p.pace.Wall(shape.Jitter),
		Loss:    float64(shape.Loss),
	}
}

// interfaceName names the interface that leads to a node. Only a station's
// name can be too long.
func interfaceName(peer topology.Node) string {
	if len(peer.Name) <= maxInterfaceName {
		return peer.Name
	}
	return "gs" + strconv.Itoa(peer.Index)
}
