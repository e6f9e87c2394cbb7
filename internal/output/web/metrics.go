package web

import (
	"net/http"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// metricsHandler reads the run when it is scraped.
func metricsHandler(source Source) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", expositionType)
		_, _ = w.Write(metricsOf(source).text()) // a scraper may leave at any time
	}
}

func metricsOf(source Source) exposition {
	out, live, sc := exposition{}, source.Live(), source.Constellation().Scenario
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
	return out
}

func (e exposition) tasks(live Live) {
	tasks, decisions, places := live.Summary.Tasks, live.Summary.Decisions, live.Summary.Processed
	e.gauge("tasks_open", "Tasks that have not ended.")(float64(tasks.Pending + len(live.Open)))
	ended := e.counter("tasks_total", "Tasks that have ended, by status.", "status")
	ended(float64(tasks.OnTime), "on_time")
	ended(float64(tasks.Late), "late")
	ended(float64(tasks.Failed), "failed")
	decided := e.counter("decisions_total", "Tasks that have ended, by the scheduler's decision.", "decision")
	decided(float64(decisions.Ground.Count), "ground")
	decided(float64(decisions.Local.Count), "local")
	decided(float64(decisions.Deferred.Count), "deferred")
	decided(float64(decisions.Peer.Count), "peer")
	processed := e.counter("processed_total", "Tasks that have ended, by where they were processed.", "place")
	processed(float64(places.Ground.Count), "ground")
	processed(float64(places.Sunlit.Count), "sunlit")
	processed(float64(places.Eclipse.Count), "eclipse")
}

func (e exposition) fidelity(live Live) {
	verdict, ok := live.Fidelity, 0.0
	if verdict.OK {
		ok = 1
	}
	e.gauge("fidelity_ok", "1 while the run's numbers can be trusted.")(ok)
	e.gauge("slot_apply_seconds", "Wall time that the latest slot took to reach the kernel.")(live.Slot.Apply.Seconds())
	e.gauge("slot_late_seconds", "Wall time by which the latest slot began late.")(live.Slot.Late.Seconds())
	e.counter("slot_overruns_total", "Slots that were not in place in time.")(float64(verdict.SlotOverruns))
	e.counter("unasked_drops_total", "Packets dropped though the model did not ask for it.")(float64(verdict.UnaskedDrops))
	e.gauge("queue_late_p99_seconds", "99th percentile of the delay queue's lateness, in wall time.")(verdict.QueueLateP99Ms / 1e3)
	e.gauge("cpu_ratio", "Mean use of the host's cores so far, from 0 to 1.")(verdict.CPUMeanPct / 100)
}

func (e exposition) constellation(snapshot *topology.Snapshot) {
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
	e.gauge("satellites_sunlit", "Satellites in sunlight.")(sunlit)
	e.gauge("nodes_down", "Nodes that have failed.")(down)
	perNode, perLink := e.gauge("nodes", "Nodes, by kind.", "kind"), e.gauge("links", "Links that are up, by kind.", "kind")
	for _, kind := range snapshot.Constellation.NodeKinds() {
		perNode(nodes[kind], string(kind))
	}
	for _, class := range snapshot.Constellation.Classes {
		perLink(links[class.Kind], class.Kind.String())
	}
}
