//go:build linux

package linkshaper

// backend is a way to delay and lose packets. Whichever it is, a link acts as a
// router's port: a drop-tail buffer, the rate, loss on the wire, and the delay.
// It never holds a sender back, nor tells it of a drop.
type backend interface {
	// attach runs inside the namespace.
	attach(ns *Namespace) (shaper, error)
	// stats leaves out the drops that interfaces count. An error means that the back end has failed.
	stats() (Stats, error)
	resetLateness()
	warnings() []string
	close() error
}

// shaper is a back end's part in one namespace.
type shaper interface {
	// hook readies new ports, and unhook undoes that. The caller does not hold ns.mu.
	hook(ports []*port) error
	unhook(p *port) error
	// canUnhook reports whether unhook would now drop no packets of other links.
	canUnhook() bool
	// shape puts into effect what needs no qdisc, and returns the qdiscs for the rest. It needs ns.mu.
	shape(p *port, s setting) stack
	// audit reports changes by others to anything but interfaces and qdiscs.
	audit() error
	close()
}

// setting is what one port is to do to the packets that it sends and receives.
type setting struct {
	up         bool
	out, in    Shape
	mostFrames int // in a packet that arrives
}

func startBackend(config Config, egress bool) (backend, error) {
	if config.Backend == Netem {
		return netemBackend{config}, nil
	}
	delays, err := startDelayLine(config.Seed, config.largestFrameBytes())
	if err != nil {
		return nil, err
	}
	return &queueBackend{delays: delays, egress: egress, tables: tableRequests(false, egress), tables6: tableRequests(true, egress)}, nil
}
