package policy

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/phoenix"
)

const (
	sampleSize = 8 // peers asked in one round
	maxRounds  = 4
	minRadius  = 2 // hops

	// The cost of a placement is counted in tasks run from the battery. These
	// are the costs of the other things that can be wrong with it.
	missCost  = 100 // the deadline is missed
	waitCost  = 0.3 // all the time up to the deadline is used
	crowdCost = 0.02
)

// plus is the policy "phoenix-plus". Like the paper's, it prefers the ground.
// Otherwise it asks a random sample of nearby satellites, further and further
// away, until one can process the task in time on sunlight that its battery
// does not need. Sources draw different samples, so they rarely pick one peer.
type plus struct {
	random     *rand.Rand
	groundFree time.Duration
	sent       []time.Duration // when each payload still on its way to a peer was placed
	radius     int             // how far the last search had to go
	lead       candidate       // the last peer chosen, which is asked again

	candidates []candidate // scratch space
	peers      []phoenix.Node
}

type candidate struct {
	node phoenix.Node
	hops int // as on a perfect grid
}

func newPlus(self phoenix.Satellite) phoenix.Policy {
	return &plus{
		random:     rand.New(rand.NewPCG(self.Seed, uint64(self.Node))),
		groundFree: -phoenix.Never,
		radius:     minRadius,
		lead:       candidate{node: self.Node},
	}
}

func (p *plus) Place(view *phoenix.View, task phoenix.Task) phoenix.Node {
	// Plan to finish a little early: links and queues are never quite as known.
	task.Deadline -= max(task.Deadline-view.Now-task.Compute, 0) / 20
	if p.bookGround(view, task) {
		return phoenix.Ground
	}
	best := candidate{node: view.Self.Node}
	bestOffer := assess(view, &view.State, task, view.Now)

	hop := task.SendTime(view.Self.ISLRateBps)
	delay := p.sendDelay(view)
	arrival := view.Now + 2*(hop+delay)
	// A hop costs what its terminal draws, and more when links are slow.
	hopCost := float64(view.Self.Power.ISL.Over(hop+delay/8) / max(view.Self.Power.Compute.Over(task.Compute), 1))
	hopCost = min(hopCost, 1) / 4

	radius := p.radius
	for round := 0; round < maxRounds && (!bestOffer.clean || round == 0 && bestOffer.cost > hopCost+waitCost/4); round++ {
		p.sample(view, radius, round == 0)
		answers := view.Ask(p.peers)
		for i := range answers {
			peer := p.candidates[slices.Index(p.peers, answers[i].Node)]
			offer := assess(view, &answers[i], task, arrival)
			offer.cost += hopCost*float64(peer.hops) + crowdCost*float64(answers[i].Receiving)
			if offer.cost < bestOffer.cost {
				best, bestOffer = peer, offer
			}
		}
		radius *= 2
	}
	if best.node != view.Self.Node {
		p.lead, p.radius = best, best.hops+minRadius
		p.sent = append(p.sent, view.Now)
	}
	return best.node
}

func (p *plus) bookGround(view *phoenix.View, task phoenix.Task) bool {
	next, ok := view.Contacts.Fit(view.Now, 0)
	if !ok {
		return false
	}
	waiting := next.SendTime(view.DownlinkBytes)
	transfer, ok := view.Contacts.Fit(max(p.groundFree, next.From+waiting), task.SizeBytes)
	if !ok || transfer.To > task.Deadline {
		return false
	}
	p.groundFree = transfer.To
	return true
}

// sendDelay estimates how long payloads take to reach a peer at present, by the
// age of the oldest that is still on its way.
func (p *plus) sendDelay(view *phoenix.View) time.Duration {
	p.sent = slices.Delete(p.sent, 0, max(len(p.sent)-view.Sending, 0))
	if len(p.sent) == 0 {
		return 0
	}
	return view.Now - p.sent[0]
}

// sample draws peers up to radius planes and radius places in the plane away.
func (p *plus) sample(view *phoenix.View, radius int, withLead bool) {
	p.candidates, p.peers = p.candidates[:0], p.peers[:0]
	add := func(c candidate) {
		if c.node != view.Self.Node && !slices.Contains(p.peers, c.node) {
			p.candidates, p.peers = append(p.candidates, c), append(p.peers, c.node)
		}
	}
	if withLead {
		add(p.lead)
	}
	home := &view.Planes[view.Self.Plane]
	along := float64(view.Self.Node-home.First) / float64(home.Size)
	for range sampleSize {
		plane, crossed := cross(view.Planes, view.Self.Plane, p.within(min(radius, len(view.Planes)-1)))
		ahead := p.within(min(radius, plane.Size/2))
		index := (int(math.Round(along*float64(plane.Size))) + ahead + plane.Size) % plane.Size
		add(candidate{plane.First + phoenix.Node(index), crossed + max(ahead, -ahead)})
	}
}

func (p *plus) within(limit int) int { return p.random.IntN(2*limit+1) - limit }

// cross goes some planes east, or west if negative, and turns back at a seam.
// It returns where that ends, and how many planes from the start that is.
func cross(planes []phoenix.Plane, from, steps int) (*phoenix.Plane, int) {
	at, offset, direction := from, 0, 1
	if steps < 0 {
		steps, direction = -steps, -1
	}
	for range steps {
		next := planes[at].East
		if direction < 0 {
			next = planes[at].West
		}
		if next < 0 {
			direction = -direction
			continue
		}
		at, offset = next, offset+direction
	}
	offset = max(offset, -offset)
	if planes[at].East >= 0 && planes[0].West == len(planes)-1 { // one closed shell: there is a way round
		offset = min(offset, len(planes)-offset)
	}
	return &planes[at], offset
}

// offer is how well a satellite suits a task.
type offer struct {
	cost  float64
	clean bool // in time, and without deepening the next discharge
}

// assess judges a satellite for a task whose payload is there at arrival.
func assess(view *phoenix.View, peer *phoenix.State, task phoenix.Task, arrival time.Duration) offer {
	allowed := float64(max(task.Deadline-view.Now, 1))
	soonest := max(view.Now+peer.Backlog, arrival) + task.Compute
	if soonest > task.Deadline {
		return offer{cost: missCost + float64(soonest-task.Deadline)/allowed}
	}

	// The share of the task that falls before sunrise or after sunset.
	compute := float64(max(task.Compute, 1))
	finish := max(peer.Sun.From+peer.Backlog, arrival) + task.Compute
	drain := float64(max(finish-task.Deadline, finish-peer.Sun.To, 0)) / compute

	// Work in sunlight counts too, if the battery is then not full at sunset.
	power := view.Self.Power
	if energy := power.Compute.Over(task.Compute); drain < 1 && energy > 0 {
		atSunset := peer.Charge +
			power.Net(false, false, false).Over(max(peer.Sun.From-view.Now, 0)) +
			power.Net(true, true, false).Over(peer.Sun.To-peer.Sun.From) -
			power.Compute.Over(peer.Backlog) - energy
		drain = max(drain, float64((power.Capacity-atSunset)/energy))
	}
	return offer{cost: min(drain, 1) + waitCost*float64(soonest-view.Now)/allowed, clean: drain == 0}
}

// Next differs from Algorithm 3 in two ways. A task waits until all of it fits
// in sunlight, and one that is late already gives way to those that are not.
func (*plus) Next(now time.Duration, queue []phoenix.Task, sunlight phoenix.Spans) (int, time.Duration) {
	first := slices.IndexFunc(queue, func(task phoenix.Task) bool { return now+task.Compute <= task.Deadline })
	if first < 0 {
		return 0, wholeInSun(now, queue[0].Compute, sunlight)
	}
	task := queue[first]
	inSun := wholeInSun(now, task.Compute, sunlight)
	if inSun == now {
		return first, now
	}
	latest := phoenix.Never
	for k := len(queue) - 1; k >= first; k-- {
		latest = min(queue[k].Deadline, latest) - queue[k].Compute
	}
	switch sunrise := sunlight.Next(now).From; {
	case inSun <= latest:
		return first, inSun
	case sunrise < latest+task.Compute: // waiting still gains some sunlight
		return first, max(min(sunrise, latest), now)
	default:
		return first, now
	}
}

// wholeInSun returns the first start from which a task runs wholly in
// sunlight. For one that no span can hold it is the next sunlight, or now.
func wholeInSun(now, compute time.Duration, sunlight phoenix.Spans) time.Duration {
	for _, span := range sunlight {
		if start := max(span.From, now); start < span.To && start+compute <= span.To {
			return start
		}
	}
	if sunrise := sunlight.Next(now).From; sunrise != phoenix.Never {
		return sunrise
	}
	return now
}
