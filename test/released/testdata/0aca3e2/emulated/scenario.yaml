format: 1
name: released-emulated
start: "2023-02-01T04:00:00Z"
duration: 4s
slot: 1s
warmup: 0s
seed: 1
dilation: 1
payload_scale: 1
ipv6: false
propagation_speed: 299792.458km/s
delay_backend: queue
congestion_control: cubic
constellation:
  shells:
    - {pattern: delta, planes: 2, per_plane: 4, altitude: 5000km, inclination: 55, phasing: 1, links: grid}
ground_stations:
  min_elevation: 10
  antennas: 4
  handover: hold
  handover_gap: 0s
  relay: false
  sites:
    - {name: kourou, lat: 5.25, lon: -52.8, alt: 0}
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
    region: world
    interval: 1s
    size: 50kB
    compute: 100ms
    deadline: 30s
    result_size: 10kB
events:
  - {at: 0s, action: inject, from: "sat-0-0", to: "sat-0-1", size: "20kB", compute: "10ms"}
  - {at: 1s, action: ping, from: "sat-0-0", to: "sat-0-1", count: 2}
  - {at: 2s, action: shape, from: "sat-1-0", to: "sat-1-1", rate: "50Mbps"}
