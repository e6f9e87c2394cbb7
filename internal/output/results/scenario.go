package results

import (
	"fmt"

	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// batteriesOf lists the satellites in the order of satellites.csv.
func batteriesOf(sc *scenario.Scenario) []battery {
	var batteries []battery
	planes := 0
	for _, shell := range sc.Shells {
		for _, plane := range shell.Planes {
			for index, satellite := range plane {
				batteries = append(batteries, battery{name: fmt.Sprintf("sat-%d-%d", planes, index), period: satellite.Elements.Period()})
			}
			planes++
		}
	}
	return batteries
}

func describeScenario(sc *scenario.Scenario, batteries []battery) Scenario {
	described := Scenario{
		Name:         sc.Name,
		Scheduler:    sc.Scheduler,
		Start:        sc.Start.UTC(),
		DurationS:    seconds(sc.Duration),
		Satellites:   len(batteries),
		Stations:     len(sc.Ground.Sites),
		Workloads:    []string{},
		ComputeW:     sc.Power.ComputeW,
		Dilation:     sc.Dilation,
		PayloadScale: sc.PayloadScale,
		Life:         LifeModel(sc.Power.Life),
	}
	for _, b := range batteries {
		described.PeriodS = max(described.PeriodS, round(b.period.Seconds(), 1))
	}
	for _, workload := range sc.Workloads {
		described.Workloads = append(described.Workloads, workload.Name)
	}
	return described
}
