package action

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Node asks for all that is known of one node.
type Node struct{ One }

// NodeAnswer answers Node.
type NodeAnswer struct {
	Name      string  `json:"name"`
	Kind      string  `json:"kind"`
	Address   string  `json:"address"`
	Address6  string  `json:"address6,omitempty"`
	CatalogID int     `json:"catalog_id,omitempty"`
	Host      string  `json:"host,omitempty"`
	TimeS     float64 `json:"time_s"`
	Failed    bool    `json:"failed"`
	Lat       float64 `json:"lat"`
	Lon       float64 `json:"lon"`
	AltKm     float64 `json:"alt_km"`
	Sunlit    bool    `json:"sunlit"`

	Neighbors []Neighbor `json:"neighbors"`
	Visible   []Sighting `json:"visible"` // a satellite's stations, or a station's satellites

	// The rest is read from the node. Unavailable says why it could not be.
	Unavailable string   `json:"unavailable,omitempty"`
	Battery     *Battery `json:"battery"`
	Queue       []Queued `json:"queue"`
	CPUS        float64  `json:"cpu_s"`
	MemoryBytes int64    `json:"memory_bytes"`
}

// Neighbor is one link of a node, in the direction that leaves it.
type Neighbor struct {
	Name       string     `json:"name"`
	Kind       string     `json:"kind"`
	DistanceKm float64    `json:"distance_km"`
	DelayMs    float64    `json:"delay_ms"`
	RateBps    units.Rate `json:"rate_bps"`
	Interface  string     `json:"interface"`
	TxBytes    uint64     `json:"tx_bytes"`
	RxBytes    uint64     `json:"rx_bytes"`
}

// Sighting is a node in view, with the angles at the station.
type Sighting struct {
	Name         string  `json:"name"`
	ElevationDeg float64 `json:"elevation_deg"`
	AzimuthDeg   float64 `json:"azimuth_deg"`
	DistanceKm   float64 `json:"distance_km"`
}

// Battery is a satellite's depth of discharge.
type Battery struct {
	DoDPct     float64 `json:"dod_pct"`
	PeakDoDPct float64 `json:"peak_dod_pct"`
}

// Queued is a task that waits or runs on a satellite.
type Queued struct {
	ID       uint64      `json:"id"`
	Source   string      `json:"source"`
	Start    record.Time `json:"start_s"`
	Deadline record.Time `json:"deadline_s"`
}

// Describe implements Answer.
func (a NodeAnswer) Describe(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintf(table, "%s\t%s, %s %s\n", a.Name, a.Kind, a.Address, a.Address6)
	if a.Host != "" {
		fmt.Fprintf(table, "host\t%s\n", a.Host)
	}
	if a.Failed {
		fmt.Fprintln(table, "state\tfailed")
	}
	if a.Kind != "center" {
		fmt.Fprintf(table, "position\t%.3f°, %.3f°, %.1f km, sunlit: %t\n", a.Lat, a.Lon, a.AltKm, a.Sunlit)
	}
	for _, n := range a.Neighbors {
		fmt.Fprintf(table, "link\t%s on %s: %s, %.0f km, %.3f ms, %s; sent %s, received %s\n", n.Name, n.Interface, n.Kind,
			n.DistanceKm, n.DelayMs, n.RateBps.Rounded(), units.Bytes(n.TxBytes).Rounded(), units.Bytes(n.RxBytes).Rounded())
	}
	for _, s := range a.Visible {
		fmt.Fprintf(table, "in view\t%s at %.1f° elevation, %.0f km\n", s.Name, s.ElevationDeg, s.DistanceKm)
	}
	if a.Unavailable != "" {
		fmt.Fprintf(table, "agent\t%s\n", a.Unavailable)
		return
	}
	if a.Battery != nil {
		fmt.Fprintf(table, "battery\t%.1f %% discharged, at most %.1f %%\n", a.Battery.DoDPct, a.Battery.PeakDoDPct)
	}
	for _, task := range a.Queue {
		fmt.Fprintf(table, "task\t%d from %s, start %s s, deadline %s s\n", task.ID, task.Source, task.Start, task.Deadline)
	}
	fmt.Fprintf(table, "use\t%.2f s of CPU, %s of memory\n", a.CPUS, units.Bytes(a.MemoryBytes).Rounded())
}
