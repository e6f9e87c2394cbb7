package web

import (
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Collect hands an exposition to Prometheus's own client, which refuses bad names and repeated series.
func (e exposition) Collect(out chan<- prometheus.Metric) {
	kinds := map[string]prometheus.ValueType{"gauge": prometheus.GaugeValue, "counter": prometheus.CounterValue}
	for name, m := range e {
		for _, s := range m.samples {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, m.help, m.labels, nil), kinds[m.kind], s.value, s.labels...)
		}
	}
}

func (exposition) Describe(chan<- *prometheus.Desc) {}

func TestMetricsAreWrittenAsPrometheusWritesThem(t *testing.T) {
	metrics := metricsOf(newFakeRun(t))
	metrics.gauge("unused", "It has no value.", "label")
	awkward := metrics.gauge("awkward", "Values and labels that need care.", "label")
	for label, value := range map[string]float64{
		`a "b"`: math.NaN(), `c\d`: math.Inf(1), "e\nf": math.Inf(-1), "São Tomé": 1e-9, "": 123456789, "g,h}": -0.25,
	} {
		awkward(value, label)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics)
	answer := ask(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), http.MethodGet, "localhost", "/metrics")
	if want := answer.Header().Get("Content-Type"); expositionType != want {
		t.Errorf("the content type is %q, not %q", expositionType, want)
	}
	got, want := slices.Collect(strings.Lines(string(metrics.text()))), slices.Collect(strings.Lines(answer.Body.String()))
	if len(got) != len(want) {
		t.Errorf("%d lines, not %d", len(got), len(want))
	}
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("line %d is %q, not %q", i+1, got[i], want[i])
		}
	}
}
