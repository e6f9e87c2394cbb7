package cli

import (
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// latestTopology bounds --at, since handovers are worked out for every second up to it.
const latestTopology = 31 * 24 * time.Hour

func newTopologyCommand() *cobra.Command {
	var (
		flags  scenarioFlags
		at     units.Duration
		asJSON bool
	)
	command := &cobra.Command{
		Use:   "topology SCENARIO",
		Short: "Print a scenario's nodes and links at one instant",
		Long: "Print a scenario's nodes and links at one instant, as its orbits give them.\n" +
			"It starts nothing, needs no root and applies none of the scenario's events.",
		Example: "  testbed topology oneweb-winter --at 30s --json",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			loaded, err := flags.load(args[0])
			if err != nil {
				return err
			}
			when, latest := time.Duration(at), max(latestTopology, loaded.Duration)
			if when < -loaded.Warmup || when > latest {
				return usage(fmt.Errorf("--at %s is outside %s to %s; to look there, move the start with --set start=TIME",
					at, units.Duration(-loaded.Warmup), units.Duration(latest)))
			}
			constellation, err := topology.New(loaded)
			if err != nil {
				return usage(err)
			}
			constellation.Forget(when)
			snapshot := constellation.Snapshot(when, topology.Conditions{})
			for _, id := range snapshot.Lost {
				_, cause := constellation.Place(id, when)
				printWarnings(command.ErrOrStderr(), fmt.Sprintf("%v; it is left out", cause))
			}
			listing := listTopology(snapshot)
			if asJSON {
				return printJSON(command.OutOrStdout(), listing)
			}
			return listing.print(command.OutOrStdout())
		},
	}
	flags.add(command)
	command.Flags().Var(&at, "at", "scenario `time` to show, such as 30s")
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

type topologyListing struct {
	TimeS float64        `json:"time_s"`
	Nodes []topologyNode `json:"nodes"`
	Links []topologyLink `json:"links"`
}

type topologyNode struct {
	Name        string            `json:"name"`
	Kind        topology.NodeKind `json:"kind"`
	Address     netip.Addr        `json:"address"`
	Address6    netip.Addr        `json:"address6,omitzero"`
	Lat         float64           `json:"lat"`
	Lon         float64           `json:"lon"`
	AltKm       float64           `json:"alt_km"`
	Sunlit      bool              `json:"sunlit"`
	CatalogID   int               `json:"catalog_id"`
	CatalogName string            `json:"catalog_name,omitempty"`
}

type topologyLink struct {
	A          string  `json:"a"`
	B          string  `json:"b"`
	Kind       string  `json:"kind"`
	DistanceKm float64 `json:"distance_km"`
	DelayMs    float64 `json:"delay_ms"`
	RateBps    int64   `json:"rate_bps"`
}

func listTopology(s *topology.Snapshot) topologyListing {
	nodes := s.Constellation.Nodes
	listing := topologyListing{TimeS: s.At.Seconds(), Links: make([]topologyLink, len(s.Links))}
	for _, node := range nodes {
		if s.Down(node.ID) {
			continue
		}
		place := s.Place(node.ID)
		row := topologyNode{
			Name: node.Name, Kind: node.Kind, Address: node.Addr,
			Lat: place.LatDeg, Lon: place.LonDeg, AltKm: place.AltKm, Sunlit: s.Sunlit(node.ID),
			CatalogID: node.CatalogID, CatalogName: node.Alias,
		}
		if s.Constellation.Scenario.IPv6 {
			row.Address6 = node.Addr6
		}
		listing.Nodes = append(listing.Nodes, row)
	}
	for i, link := range s.Links {
		listing.Links[i] = topologyLink{
			A: nodes[link.A].Name, B: nodes[link.B].Name, Kind: link.Kind.String(), DistanceKm: link.DistanceKm,
			DelayMs: float64(link.AB.Delay) / float64(time.Millisecond), RateBps: int64(link.AB.Rate),
		}
	}
	return listing
}

func (l topologyListing) print(w io.Writer) error {
	table := newTable(w)
	fmt.Fprintln(table, "NODE\tADDRESS\tLAT\tLON\tALT KM\tSUNLIT\tCATALOGUE")
	for _, node := range l.Nodes {
		place, catalogue := "-\t-\t-\t-", "-"
		if node.Kind != topology.Center {
			place = fmt.Sprintf("%.3f\t%.3f\t%.1f\t%t", node.Lat, node.Lon, node.AltKm, node.Sunlit)
		}
		if node.CatalogID != 0 {
			catalogue = fmt.Sprintf("%d %q", node.CatalogID, node.CatalogName)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", node.Name, node.Address, place, catalogue)
	}
	fmt.Fprintln(table, "\nA\tB\tKIND\tDISTANCE KM\tDELAY MS\tRATE")
	for _, link := range l.Links {
		fmt.Fprintf(table, "%s\t%s\t%s\t%.1f\t%.3f\t%s\n", link.A, link.B, link.Kind, link.DistanceKm, link.DelayMs, units.Rate(link.RateBps))
	}
	return table.Flush()
}
