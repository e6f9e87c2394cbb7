format: 1
name: released-simulated
start: "2023-02-01T04:00:00Z"
duration: 3h30m
slot: 2m
warmup: 0s
seed: 1
dilation: 1
payload_scale: 1
ipv6: false
propagation_speed: 299792.458km/s
delay_backend: auto
congestion_control: cubic
constellation:
  shells:
    - {pattern: delta, planes: 2, per_plane: 4, altitude: 5000km, inclination: 55, phasing: 1, links: grid}
ground_stations:
  min_elevation: 25
  antennas: 4
  handover: hold
  handover_gap: 0s
  relay: false
  sites:
    - {name: perth, lat: -31.8, lon: 115.89, alt: 20, min_elevation: 10}
links:
  isl: {rate: 1Gbps, loss: 0%, max_latitude: 90, through_earth: false}
  gsl: {rate: 100Mbps, loss: 0%}
  ground: {rate: 10Gbps, delay: 5ms}
routing: shortest-delay
power:
  solar: 120W
  basic: 4W
  isl: 10W
  gsl: 16W
  compute: 60W
  battery: 60Wh
  gsl_when: linked
  life: {a: 2731.7, b: 0.679, c: 1.614}
scheduler: phoenix
workloads:
  - name: survey
    region: {file: inputs/1-region.geojson}
    interval: 4m
    size: 50MB
    compute: 3m
    deadline: 10m
    result_size: 10kB
events:
  - {at: 10m, action: inject, from: "sat-0-0", to: "sat-0-2"}
  - {at: 20m, action: fail, node: "sat-0-1"}
  - {at: 1h, action: recover, all: true}
