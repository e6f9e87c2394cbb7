package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

func metricsHandler(source Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector reads the run when it is scraped.
type collector struct{ source Source }

// Describe sends nothing, since which metrics exist depends on the run's state.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out, live, sc := sink(metrics), c.source.Live(), c.source.Constellation().Scenario
	out.gauge("run_info", "The run, in labels.", "scenario", "scheduler", "state")(1, sc.Name, sc.Scheduler, live.State)
	out.gauge("time_seconds", "Scenario time since the start.")(live.At.Seconds())
	out.gauge("dilation", "Wall seconds in a second of scenario time.")(sc.Dilation)
	out.gauge("payload_scale", "The factor on sizes and link rates.")(sc.PayloadScale)
	out.tasks(live)
	out.fidelity(live)

	dod := out.gauge("battery_dod_ratio", "Depth of discharge, from 0 to 1.", "satellite")
	queue := out.gauge("queue_tasks", "Tasks waiting or running on a satellite.", "satellite")
	for _, battery := range live.Batteries {
		dod(battery.DoDPct/100, battery.Node)
		queue(float64(battery.Queue), battery.Node)
	}
	out.constellation(live.Snapshot)
}

type sink chan<- prometheus.Metric

// series sends one value of a metric, with the values of its labels.
type series func(value float64, labels ...string)

func (s sink) metric(kind prometheus.ValueType, name, help string, labels []string) series {
	description := prometheus.NewDesc("testbed_"+name, help, labels, nil)
	return func(value float64, labels ...string) {
		metric, err := prometheus.NewConstMetric(description, kind, value, labels...)
		if err != nil {
			metric = prometheus.NewInvalidMetric(description, err)
		}
		s <- metric
	}
}

func (s sink) gauge(name, help string, labels ...string) series {
	return s.metric(prometheus.GaugeValue, name, help, labels)
}

func (s sink) counter(name, help string, labels ...string) series {
	return s.metric(prometheus.CounterValue, name, help, labels)
}

func (s sink) tasks(live Live) {
	tasks, decisions, places := live.Summary.Tasks, live.Summary.Decisions, live.Summary.Processed
	s.gauge("tasks_open", "Tasks that have not ended.")(float64(tasks.Pending + len(live.Open)))
	ended := s.counter("tasks_total", "Tasks that have ended, by status.", "status")
	ended(float64(tasks.OnTime), "on_time")
	ended(float64(tasks.Late), "late")
	ended(float64(tasks.Failed), "failed")
	decided := s.counter("decisions_total", "Tasks that have ended, by the scheduler's decision.", "decision")
	decided(float64(decisions.Ground.Count), "ground")
	decided(float64(decisions.Local.Count), "local")
	decided(float64(decisions.Deferred.Count), "deferred")
	decided(float64(decisions.Peer.Count), "peer")
	processed := s.counter("processed_total", "Tasks that have ended, by where they were processed.", "place")
	processed(float64(places.Ground.Count), "ground")
	processed(float64(places.Sunlit.Count), "sunlit")
	processed(float64(places.Eclipse.Count), "eclipse")
}

func (s sink) fidelity(live Live) {
	verdict, ok := live.Fidelity, 0.0
	if verdict.OK {
		ok = 1
	}
	s.gauge("fidelity_ok", "1 while the run's numbers can be trusted.")(ok)
	s.gauge("slot_apply_seconds", "Wall time that the latest slot took to reach the kernel.")(live.Slot.Apply.Seconds())
	s.gauge("slot_late_seconds", "Wall time by which the latest slot began late.")(live.Slot.Late.Seconds())
	s.counter("slot_overruns_total", "Slots that were not in place in time.")(float64(verdict.SlotOverruns))
	s.counter("unasked_drops_total", "Packets dropped though the model did not ask for it.")(float64(verdict.UnaskedDrops))
	s.gauge("queue_late_p99_seconds", "99th percentile of the delay queue's lateness, in wall time.")(verdict.QueueLateP99Ms / 1e3)
	s.gauge("cpu_ratio", "Mean use of the host's cores so far, from 0 to 1.")(verdict.CPUMeanPct / 100)
}

func (s sink) constellation(snapshot *topology.Snapshot) {
	nodes, links := map[topology.NodeKind]float64{}, map[topology.LinkKind]float64{}
	sunlit, down := 0.0, 0.0
	for _, node := range snapshot.Constellation.Nodes {
		nodes[node.Kind]++
		if node.Kind == topology.Satellite && snapshot.Sunlit(node.ID) {
			sunlit++
		}
		if snapshot.Down(node.ID) {
			down++
		}
	}
	for _, link := range snapshot.Links {
		links[link.Kind]++
	}
	s.gauge("satellites_sunlit", "Satellites in sunlight.")(sunlit)
	s.gauge("nodes_down", "Nodes that have failed.")(down)
	perNode, perLink := s.gauge("nodes", "Nodes, by kind.", "kind"), s.gauge("links", "Links that are up, by kind.", "kind")
	for _, kind := range snapshot.Constellation.NodeKinds() {
		perNode(nodes[kind], string(kind))
	}
	for _, class := range snapshot.Constellation.Classes {
		perLink(links[class.Kind], class.Kind.String())
	}
}
