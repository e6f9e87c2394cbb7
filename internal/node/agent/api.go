//go:build linux

package agent

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/phoenix"
)

func (a *agent) route(ctx context.Context, r *request) ([]byte, error) {
	if id, ok := strings.CutPrefix(r.url.Path, "/v1/tasks/"); ok && r.method == "POST" {
		return encode(a.postDecision(ctx, id, r.body))
	}
	switch r.method + " " + r.url.Path {
	case "GET /v1/node":
		return encode(a.getNode(ctx))
	case "GET /v1/forecast":
		return encode(a.getForecast())
	case "GET /v1/battery":
		return encode(a.getBattery())
	case "GET /v1/orbits":
		return encode(a.getOrbits(ctx))
	case "GET /v1/energy":
		return encode(a.getEnergy(ctx, r.url.Query().Get("nodes")))
	case "GET /v1/tasks":
		return encode(a.getTasks())
	case "GET /v1/tasks/next":
		return encode(a.getNextTask(ctx))
	}
	return nil, &statusError{"404 Not Found", "the routes are GET /v1/{node,forecast,battery,orbits,energy,tasks,tasks/next} and POST /v1/tasks/ID"}
}

func encode[T any](value T, err error) ([]byte, error) {
	if errors.Is(err, errNoProcessor) {
		return nil, &statusError{"404 Not Found", err.Error()}
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(value)
}

type nodeJSON struct {
	Name       string          `json:"name"`
	Kind       wire.Role       `json:"kind"`
	Address    netip.Addr      `json:"address"`
	Time       record.Time     `json:"time_s"`
	Lat        float64         `json:"lat"`
	Lon        float64         `json:"lon"`
	AltKm      float64         `json:"alt_km"`
	Sunlit     bool            `json:"sunlit"`
	Neighbours []neighbourJSON `json:"neighbors"`
}

type neighbourJSON struct {
	Name       string     `json:"name"`
	Kind       wire.Role  `json:"kind"`
	Address    netip.Addr `json:"address"`
	DistanceKm float64    `json:"distance_km"`
	DelayMs    float64    `json:"delay_ms"`
	RateBps    int64      `json:"rate_bps"`
}

func (a *agent) getNode(ctx context.Context) (*nodeJSON, error) {
	// Before the start there is no slot in force.
	if _, err := a.runClock(); err != nil {
		return nil, err
	}
	around, err := wire.Call[*wire.Surroundings](ctx, a.hub, &wire.AskSurroundings{})
	if err != nil {
		return nil, err
	}
	self := a.setup.Self
	node := &nodeJSON{self.Name, self.Role, self.Addr, record.At(around.At), around.LatDeg, around.LonDeg, around.AltKm, around.Sunlit, []neighbourJSON{}}
	for _, n := range around.Neighbours {
		node.Neighbours = append(node.Neighbours, neighbourJSON{n.Name, n.Role, n.Addr, n.DistanceKm, record.Milliseconds(n.Delay), n.RateBps})
	}
	return node, nil
}

type spanJSON struct {
	From record.Time `json:"from_s"`
	To   record.Time `json:"to_s"`
}

// spanOf leaves an end that is not in the forecast unknown.
func spanOf(span phoenix.Span) spanJSON {
	return spanJSON{record.Time{Value: span.From, Known: span.From < phoenix.Never}, record.Time{Value: span.To, Known: span.To < phoenix.Never}}
}

type contactJSON struct {
	spanJSON
	Station    string  `json:"station"`
	RateBps    int64   `json:"rate_bps"`
	GoodputBps int64   `json:"goodput_bps"`
	SetupS     float64 `json:"setup_s"`
}

type forecastJSON struct {
	Time     record.Time   `json:"time_s"`
	Period   record.Time   `json:"period_s"`
	Sunlight []spanJSON    `json:"sunlight"`
	Contacts []contactJSON `json:"contacts"`
}

func (a *agent) getForecast() (*forecastJSON, error) {
	var view phoenix.View
	if err := a.withSatellite(func(sat *onboard.Satellite) { view = sat.View() }); err != nil {
		return nil, err
	}
	forecast := &forecastJSON{record.At(view.Now), record.At(view.Self.Period), []spanJSON{}, []contactJSON{}}
	for _, span := range view.Sunlight {
		if span.To > view.Now {
			forecast.Sunlight = append(forecast.Sunlight, spanOf(span))
		}
	}
	for _, contact := range view.Contacts {
		if contact.To <= view.Now {
			continue
		}
		station, err := a.lookupOne(phoenix.Node(contact.Station))
		if err != nil {
			return nil, err
		}
		forecast.Contacts = append(forecast.Contacts, contactJSON{spanOf(contact.Span), station.Name, contact.RateBps, contact.GoodputBps, contact.Setup.Seconds()})
	}
	return forecast, nil
}

type energyJSON struct {
	Name    string         `json:"name"`
	Charge  phoenix.Joules `json:"charge_j"`
	DoDPct  float64        `json:"dod_pct"`
	Sunlit  bool           `json:"sunlit"`
	Ahead   record.Time    `json:"sunlit_s"`
	Sun     spanJSON       `json:"sun"`
	Backlog record.Time    `json:"backlog_s"`
}

func (a *agent) energyOf(name string, state phoenix.State) energyJSON {
	battery := phoenix.Battery{Capacity: a.setup.Satellite.Power.Capacity, Charge: state.Charge}
	return energyJSON{name, state.Charge, 100 * battery.DoD(), state.Sun.From <= a.now(), record.At(state.Sunlit), spanOf(state.Sun), record.At(state.Backlog)}
}

func (a *agent) getBattery() (energy energyJSON, err error) {
	err = a.withSatellite(func(sat *onboard.Satellite) { energy = a.energyOf(a.setup.Self.Name, sat.State()) })
	return energy, err
}

func (a *agent) getEnergy(ctx context.Context, list string) ([]energyJSON, error) {
	if !a.isSatellite() {
		return nil, errNoProcessor
	}
	if list == "" {
		return nil, badRequest("name the satellites to ask, as in ?nodes=sat-0-1,sat-0-2")
	}
	found, err := wire.Call[*wire.Peers](ctx, a.hub, &wire.Lookup{Names: strings.Split(list, ",")})
	if err != nil {
		return nil, badRequest("nodes: %v", err)
	}
	var nodes []phoenix.Node
	names := map[phoenix.Node]string{}
	for _, peer := range found.Peers {
		if peer.Role != wire.Satellite {
			return nil, badRequest("nodes: %s is not a satellite", peer.Name)
		}
		nodes, names[peer.Node] = append(nodes, peer.Node), peer.Name
	}
	answers := []energyJSON{}
	for _, state := range a.ask(ctx, nodes) {
		answers = append(answers, a.energyOf(names[state.Node], state))
	}
	return answers, nil
}

type orbitsJSON struct {
	Plane     int         `json:"plane"`
	Published bool        `json:"published"`
	Planes    []planeJSON `json:"planes"`
}

type planeJSON struct {
	Size   int         `json:"size"`
	Sunlit record.Time `json:"sunlit_s"`
	Demand record.Time `json:"demand_s"`
	Set    []int       `json:"set"`
}

func (a *agent) getOrbits(ctx context.Context) (*orbitsJSON, error) {
	if !a.isSatellite() {
		return nil, errNoProcessor
	}
	planes, published, err := a.planes(ctx)
	answer := &orbitsJSON{Plane: a.setup.Satellite.Plane, Published: published, Planes: []planeJSON{}}
	for _, p := range planes {
		answer.Planes = append(answer.Planes, planeJSON{p.Size, record.At(p.Sunlit), record.At(p.Demand), p.Set})
	}
	return answer, err
}
