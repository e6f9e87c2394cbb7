package scenario

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// schemaCheck returns what an editor does with the schema.
func schemaCheck(t *testing.T) func(text []byte) error {
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(Schema()))
	if err != nil {
		t.Fatal(err)
	}
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("scenario.schema.json", document); err != nil {
		t.Fatal(err)
	}
	schema := compiler.MustCompile("scenario.schema.json")
	return func(text []byte) error {
		var value any
		if err := yaml.Unmarshal(text, &value); err != nil {
			t.Fatal(err)
		}
		asJSON, err := json.Marshal(value)
		if err != nil {
			t.Fatal(err)
		}
		instance, _ := jsonschema.UnmarshalJSON(bytes.NewReader(asJSON))
		return schema.Validate(instance)
	}
}

func TestTheSchemaAcceptsWhatLoads(t *testing.T) {
	check, dir := schemaCheck(t), inputFolder(t)
	if err := mustLoad(t, filepath.Join(dir, "s.yaml")).Save(dir); err != nil {
		t.Fatal(err)
	}
	texts := map[string][]byte{"minimal": []byte(minimal), "everything": []byte(everything)}
	texts["saved"], _ = os.ReadFile(filepath.Join(dir, "scenario.yaml"))
	for _, name := range Shipped() {
		texts[name], _ = ShippedText(name)
	}
	for name, text := range texts {
		if err := check(text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTheSchemaAndTheLoaderRefuseAlike(t *testing.T) {
	check := schemaCheck(t)
	for _, added := range []string{
		"colour: red", "slot: 1", "dilation: 0.5", "routing: ospf", "links: {isl: {rate: 1000}}", "links: {gsl: {loss: 0.5}}", "power: {battery: 60W}",
		"workloads: [{size: 1MB}]", "events: [{action: stop}]", "ground_stations: {sites: [{name: a, lat: 91, lon: 0}]}", "    - {planes: 2}", "ipv6: 3",
	} {
		_, loadErr := Parse("s.yaml", []byte(minimal+added), nil)
		if schemaErr := check([]byte(minimal + added)); loadErr == nil || schemaErr == nil {
			t.Errorf("%q: the loader says %v and the schema %v", added, loadErr, schemaErr)
		}
	}
}

// leaves lists the keys that hold a value, with the index 0 for any item.
func leaves() []string {
	paths := rootSpec().paths("")
	return slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
		return slices.ContainsFunc(paths, func(other string) bool { return strings.HasPrefix(other, path+".") })
	})
}

func TestEveryKeyOfTheSchemaTakesEffect(t *testing.T) {
	changes := strings.Fields(`name=b start=2024-01-03 duration=2m slot=1s warmup=0s seed=8 dilation=1 payload_scale=1 ipv6=false
		propagation_speed=c delay_backend=netem congestion_control=bbr tuned_tcp=false routing=none scheduler=local events.0.at=2s events.0.action=stop`)
	for prefix, settings := range map[string]string{
		"constellation.shells.0.":  "pattern=delta planes=3 per_plane=13 altitude=1300km inclination=80 phasing=0 links=grid",
		"constellation.shells.1.":  "file=other.csv select.name=DEMO?? select.inclination=[0,1] select.altitude=[1km,2km] select.all=true",
		"ground_stations.":         "min_elevation=30 antennas=1 handover=hold handover_gap=0s relay=false preset=none file=more.csv status=all",
		"ground_stations.sites.0.": "name=away lat=2 lon=3 alt=0 min_elevation=6",
		"links.":                   "isl.rate=3Gbps isl.loss=0 isl.max_latitude=60 isl.through_earth=no gsl.rate=1Gbps gsl.loss=2% ground.rate=2Gbps ground.delay=0 ground.transit=true",
		"power.":                   "solar=1W basic=1W isl=1W gsl=1W compute=30W battery=1Wh gsl_when=linked life.a=2 life.b=2 life.c=2",
		"workloads.0.":             "preset=ship-detection name=b interval=3s size=2MB compute=2s deadline=2m result_size=0 command=cat",
		"workloads.0.region.":      "south=-6 north=6 west=160 east=-160",
		"workloads.1.region.":      "file=lakes.geojson name=b",
		"nodes.0.":                 "match=gs-* image=b command=true cpus=1 memory=1GB mounts.0.source=fleet.csv mounts.0.target=/b mounts.0.read_only=false",
		"nodes.1.":                 "device=eth2",
	} {
		for setting := range strings.FieldsSeq(settings) {
			changes = append(changes, prefix+setting)
		}
	}
	path := filepath.Join(inputFolder(t), "s.yaml")
	before := substance(mustLoad(t, path))
	changed := []string{"format"} // which has one value
	for _, setting := range changes {
		name, _, _ := strings.Cut(setting, "=")
		changed = append(changed, strings.ReplaceAll(name, ".1.", ".0."))
		s, err := Load(path, []string{setting})
		if err != nil && !strings.Contains(err.Error(), "matches none") {
			t.Errorf("%s: %v", setting, err)
		} else if err == nil && substance(s) == before {
			t.Errorf("%s has no effect", setting)
		}
	}
	for _, leaf := range leaves() {
		if !slices.Contains(changed, leaf) {
			t.Errorf("no case changes %s", leaf)
		}
	}
}

func TestTheManualNamesEveryKey(t *testing.T) {
	manual, err := os.ReadFile(testenv.Repo("docs", "scenario.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, leaf := range leaves() {
		if name := leaf[strings.LastIndex(leaf, ".")+1:]; !bytes.Contains(manual, []byte("`"+name+"`")) && !bytes.Contains(manual, []byte("."+name+"`")) {
			t.Errorf("docs/scenario.md lacks %s", leaf)
		}
	}
}
