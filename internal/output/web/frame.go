package web

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// maxFlights bounds the paths that one frame looks up.
const maxFlights = 200

// scene is what never changes. Like frame, it is private to the page: static/types.js has the other side.
type scene struct {
	Name         string    `json:"name"`
	Scheduler    string    `json:"scheduler"`
	Start        time.Time `json:"start"`
	DurationS    float64   `json:"duration_s"`
	Dilation     float64   `json:"dilation"`
	PayloadScale float64   `json:"payload_scale"`
	Satellites   int       `json:"satellites"` // the first so many of Nodes
	Nodes        []string  `json:"nodes"`
}

func sceneOf(c *topology.Constellation) scene {
	sc := c.Scenario
	s := scene{sc.Name, sc.Scheduler, sc.Start, sc.Duration.Seconds(), sc.Dilation, sc.PayloadScale, c.Satellites, nil}
	for _, node := range c.Nodes {
		s.Nodes = append(s.Nodes, node.Name)
	}
	return s
}

// The bits of frame.Flags.
const (
	flagPlaced = 1 << iota
	flagSunlit
	flagDown
)

// frame is the run at one instant, in columns of small numbers.
type frame struct {
	State   string              `json:"state"`
	TimeS   float64             `json:"time_s"`
	SlotS   float64             `json:"slot_s"` // the time of the positions
	SunDeg  [2]float64          `json:"sun"`    // longitude, latitude
	Places  []int32             `json:"places"` // longitude and latitude of each node, in thousandths of a degree
	Flags   []byte              `json:"flags"`
	DoD     []byte              `json:"dod"`   // percent; unknownDoD until the satellite reports
	Links   []int32             `json:"links"` // for each: A less the previous A, and B less A
	Loads   []byte              `json:"loads"` // percent of each link's rate in its busier direction
	Flights [][]topology.NodeID `json:"flights"`

	InFlight   int             `json:"in_flight"`
	Tasks      taskCounts      `json:"tasks"`
	MeanDoDPct *float64        `json:"mean_dod_pct"`
	MaxDoDPct  *float64        `json:"max_dod_pct"`
	TrafficBps *float64        `json:"traffic_bps"` // summed over links
	ApplyMs    float64         `json:"apply_ms"`
	LateMs     float64         `json:"late_ms"`
	Fidelity   record.Fidelity `json:"fidelity"`
}

const unknownDoD = 255

type taskCounts struct {
	OnTime int `json:"on_time"`
	Late   int `json:"late"`
	Failed int `json:"failed"`
	Open   int `json:"open"`
}

func frameOf(live Live, bps map[topology.Direction]float64) *frame {
	snapshot := live.Snapshot
	c, done := snapshot.Constellation, live.Summary.Tasks
	sun := c.Subsolar(snapshot.At)
	f := &frame{
		State: live.State, TimeS: live.At.Seconds(), SlotS: snapshot.At.Seconds(), SunDeg: [2]float64{sun.LonDeg, sun.LatDeg},
		Tasks:   taskCounts{done.OnTime, done.Late, done.Failed, done.Pending + len(live.Open)},
		ApplyMs: record.Milliseconds(live.Slot.Apply), LateMs: record.Milliseconds(live.Slot.Late), Fidelity: live.Fidelity,
	}
	f.addNodes(snapshot)
	f.addBatteries(c, live.Batteries)
	f.addLinks(snapshot, bps)
	f.addFlights(snapshot, live.Open)
	return f
}

func (f *frame) addNodes(snapshot *topology.Snapshot) {
	nodes := snapshot.Constellation.Nodes
	f.Places, f.Flags = make([]int32, 0, 2*len(nodes)), make([]byte, len(nodes))
	for _, node := range nodes {
		place := snapshot.Place(node.ID)
		f.Places = append(f.Places, int32(math.Round(place.LonDeg*1e3)), int32(math.Round(place.LatDeg*1e3)))
		if snapshot.Placed(node.ID) {
			f.Flags[node.ID] |= flagPlaced
		}
		if snapshot.Sunlit(node.ID) {
			f.Flags[node.ID] |= flagSunlit
		}
		if snapshot.Down(node.ID) {
			f.Flags[node.ID] |= flagDown
		}
	}
}

func (f *frame) addBatteries(c *topology.Constellation, batteries []record.Battery) {
	f.DoD = make([]byte, c.Satellites)
	for i := range f.DoD {
		f.DoD[i] = unknownDoD
	}
	sum, deepest, count := 0.0, 0.0, 0
	for _, battery := range batteries {
		if id, ok := find(c, battery.Node); ok && c.IsSatellite(id) {
			f.DoD[id] = percent(battery.DoDPct)
			sum, deepest, count = sum+battery.DoDPct, max(deepest, battery.DoDPct), count+1
		}
	}
	if count > 0 {
		f.MeanDoDPct, f.MaxDoDPct = new(sum/float64(count)), &deepest
	}
}

// find spares Lookup the search for a suggestion when there is no name at all.
func find(c *topology.Constellation, name string) (topology.NodeID, bool) {
	if name == "" {
		return topology.None, false
	}
	id, err := c.Lookup(name)
	return id, err == nil
}

func percent(value float64) byte { return byte(math.Round(min(max(value, 0), 100))) }

func (f *frame) addLinks(snapshot *topology.Snapshot, bps map[topology.Direction]float64) {
	f.Links, f.Loads = make([]int32, 0, 2*len(snapshot.Links)), make([]byte, 0, len(snapshot.Links))
	var previous topology.NodeID
	total := 0.0
	for _, link := range snapshot.Links {
		ab, ba := bps[topology.Direction{From: link.A, To: link.B}], bps[topology.Direction{From: link.B, To: link.A}]
		f.Links = append(f.Links, int32(link.A-previous), int32(link.B-link.A))
		f.Loads = append(f.Loads, percent(100*max(ab/float64(max(link.AB.Rate, 1)), ba/float64(max(link.BA.Rate, 1)))))
		previous, total = link.A, total+ab+ba
	}
	if bps != nil {
		f.TrafficBps = &total
	}
}

// travelling returns the ends of a task whose payload is on its way.
func travelling(snapshot *topology.Snapshot, task record.Task) (topology.Direction, bool) {
	if task.Destination == task.Source || task.Transfer.Known || task.ComputeStart.Known || task.Finished.Known || task.Status == record.Failed {
		return topology.Direction{}, false
	}
	from, okFrom := find(snapshot.Constellation, task.Source)
	to, okTo := find(snapshot.Constellation, task.Destination)
	if !okFrom || !okTo {
		return topology.Direction{}, false
	}
	// A policy's ground offload waits on board for its pass.
	_, linked := snapshot.Link(from, to)
	return topology.Direction{From: from, To: to}, linked || task.Decision != record.Ground || task.ID >= record.FirstInjectedID
}

func (f *frame) addFlights(snapshot *topology.Snapshot, open []record.Task) {
	f.Flights = [][]topology.NodeID{}
	var finder routing.Finder
	drawn := map[topology.Direction]bool{}
	for _, task := range open {
		way, ok := travelling(snapshot, task)
		if !ok {
			continue
		}
		if f.InFlight++; drawn[way] || len(drawn) == maxFlights {
			continue
		}
		drawn[way] = true
		if route, err := finder.On(snapshot).Path(way.From, way.To); err == nil {
			f.Flights = append(f.Flights, route.Hops)
		}
	}
}
