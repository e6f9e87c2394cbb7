# Every key, away from its default where it can be, and every action with every argument.
format: 1
name: keys
start: 2023-02-01T04:00:00Z
duration: 20s
slot: 2s
warmup: 10s
seed: 7
dilation: 2
payload_scale: 1
ipv6: true
propagation_speed: 0.5c
delay_backend: queue
congestion_control: reno
routing: min-hop
scheduler: oec
constellation:
  shells:
    - {pattern: star, planes: 2, per_plane: 4, altitude: 5000km, inclination: 80, phasing: 1, links: grid}
    - file: elements.csv
      select: {name: "MADE-UP-*", inclination: [52, 54], altitude: [4000km, 40000km], all: true}
ground_stations:
  min_elevation: 5
  antennas: 2
  handover: nearest
  handover_gap: 100ms
  relay: true
  preset: none
  file: stations.csv
  status: [online]
  sites:
    - {name: kourou, lat: 5.25, lon: -52.80, alt: 15, min_elevation: 12}
links:
  isl: {rate: 500Mbps, loss: 0.1%, max_latitude: 75, through_earth: true}
  gsl: {rate: 50Mbps, loss: 0.2%}
  ground: {rate: 1Gbps, delay: 7ms}
power:
  solar: 130W
  basic: 5W
  isl: 9W
  gsl: 15W
  gsl_when: visible
  compute: 50W
  battery: 70Wh
  life: {a: 2500, b: 0.7, c: 1.5}
workloads:
  - preset: wildfire
    name: box
    region: {south: -20, north: 20, west: 170, east: -170}
    interval: 4s
    size: 1MB
    compute: 2s
    deadline: 1m
    result_size: 1kB
    command: [sha256sum]
  - {name: outline, region: {file: region.geojson, name: tropics}, interval: 5s, compute: 1s}
nodes:
  - match: [sat-0-0, "gs-*"]
    image: debian
    command: [sleep, infinity]
    mounts: ["/usr:/a:ro", {source: /usr, target: /b, read_only: true}]
    cpus: 0.5
    memory: 64MiB
  - {match: sat-1-3, device: eth1}
events:
  - {at: 1s, action: status}
  - {at: 1s, action: path, from: sat-0-0, to: sat-0-2}
  - {at: 1s, action: distance, from: sat-0-0, to: sat-0-2}
  - {at: 1s, action: node, node: sat-0-0}
  - {at: 1s, action: routes, node: sat-0-0}
  - {at: 1s, action: ping, from: sat-0-0, to: sat-0-1, count: 2, interval: 10ms}
  - {at: 1s, action: perf, from: sat-0-0, to: sat-0-1, duration: 1s}
  - {at: 2s, action: inject, from: sat-0-0, to: sat-0-1, size: 1MB, compute: 1s, deadline: 10s, wait: true}
  - {at: 2s, action: inject, from: sat-0-0, file: trace.csv, command: [sha256sum]}
  - {at: 2s, action: inject, trace: trace.csv}
  - {at: 3s, action: exec, node: sat-0-0, command: [echo, hello]}
  - {at: 3s, action: cp, from: trace.csv, to: "sat-0-0:/tmp"}
  - {at: 3s, action: capture, node: sat-0-0, peer: sat-0-1, write: link.pcapng, count: 5, duration: 1s, snaplen: 96}
  - {at: 4s, action: fail, node: sat-0-1}
  - {at: 4s, action: fail, node: [sat-0-2, sat-0-3], link: true}
  - {at: 4s, action: fail, share: 25%, seed: 3}
  - {at: 6s, action: recover, node: sat-0-1}
  - {at: 6s, action: recover, node: [sat-0-2, sat-0-3], link: true}
  - {at: 6s, action: recover, share: 25%, seed: 3}
  - {at: 6s, action: recover, all: true}
  - {at: 8s, action: shape, from: sat-0-0, to: sat-0-1, rate: 50Mbps, delay: 20ms, jitter: 2ms, loss: 1%, one_way: true}
  - {at: 9s, action: shape, from: sat-0-0, to: sat-0-1, reset: true}
  - {at: 10s, action: pin, from: sat-0-0, to: sat-0-2, via: sat-0-1}
  - {at: 11s, action: pin, from: sat-0-0, to: sat-0-2, reset: true}
  - {at: 12s, action: gap, gap: 200ms}
  - {at: 18s, action: stop}
