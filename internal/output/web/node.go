package web

import (
	"net/http"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
)

const maxListed = 12 // tasks in a node's details

// details is what the page shows of the node that was clicked.
type details struct {
	ID      topology.NodeID   `json:"id"`
	Name    string            `json:"name"`
	Kind    topology.NodeKind `json:"kind"`
	Alias   string            `json:"alias"`
	Address string            `json:"address"`
	Down    bool              `json:"down"`
	Sunlit  bool              `json:"sunlit"`
	Place   *place            `json:"place"`
	Battery *charge           `json:"battery"`
	Visible int               `json:"visible"` // stations from a satellite, or satellites from a station
	Links   []neighbour       `json:"links"`
	Open    int               `json:"open"`
	Tasks   []record.Task     `json:"tasks"`
}

type place struct {
	LatDeg float64 `json:"lat"`
	LonDeg float64 `json:"lon"`
	AltKm  float64 `json:"alt_km"`
}

type charge struct {
	DoDPct     float64 `json:"dod_pct"`
	PeakDoDPct float64 `json:"peak_dod_pct"`
	Queue      int     `json:"queue"`
}

type neighbour struct {
	Name    string   `json:"name"`
	DelayMs float64  `json:"delay_ms"`
	RateBps int64    `json:"rate_bps"`
	SentBps *float64 `json:"sent_bps"`
}

func (w *watcher) serveNode(out http.ResponseWriter, r *http.Request) {
	const longestName = 100
	name := r.URL.Query().Get("name")
	id, err := w.source.Constellation().Lookup(name[:min(len(name), longestName)])
	if err != nil {
		http.Error(out, err.Error(), http.StatusNotFound)
		return
	}
	writeJSON(out, detailsOf(id, w.source.Live(), w.rates()))
}

func detailsOf(id topology.NodeID, live Live, bps map[topology.Direction]float64) details {
	snapshot := live.Snapshot
	nodes := snapshot.Constellation.Nodes
	node := nodes[id]
	d := details{
		ID: id, Name: node.Name, Kind: node.Kind, Alias: node.Alias, Address: node.Addr.String(),
		Down: snapshot.Down(id), Links: []neighbour{}, Tasks: []record.Task{},
	}
	if snapshot.Placed(id) {
		at := snapshot.Place(id)
		d.Place, d.Sunlit, d.Visible = &place{at.LatDeg, at.LonDeg, at.AltKm}, snapshot.Sunlit(id), len(snapshot.Visible(id))
	}
	for _, battery := range live.Batteries {
		if battery.Node == node.Name {
			d.Battery = &charge{battery.DoDPct, battery.PeakDoDPct, battery.Queue}
		}
	}
	for _, link := range snapshot.LinksOf(id) {
		shape, other := link.From(id), link.Other(id)
		next := neighbour{Name: nodes[other].Name, DelayMs: record.Milliseconds(shape.Delay), RateBps: int64(shape.Rate)}
		if bps != nil {
			next.SentBps = new(bps[topology.Direction{From: id, To: other}])
		}
		d.Links = append(d.Links, next)
	}
	for _, task := range live.Open {
		if task.Source != node.Name && task.Destination != node.Name {
			continue
		}
		if d.Open++; d.Open <= maxListed {
			d.Tasks = append(d.Tasks, task)
		}
	}
	return d
}
