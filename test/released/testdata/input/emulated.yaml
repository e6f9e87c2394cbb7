name: released-emulated
start: 2023-02-01T04:00:00Z
duration: 4s
delay_backend: queue
constellation:
  shells:
    - {planes: 2, per_plane: 4, altitude: 5000km, inclination: 55, phasing: 1}
ground_stations:
  min_elevation: 10
  sites:
    - {name: kourou, lat: 5.25, lon: -52.80}
workloads:
  - {name: survey, region: world, interval: 1s, size: 50kB, compute: 100ms, deadline: 30s}
events:
  - {at: 0s, action: inject, from: sat-0-0, to: sat-0-1, size: 20kB, compute: 10ms}
  - {at: 1s, action: ping, from: sat-0-0, to: sat-0-1, count: 2}
  - {at: 2s, action: shape, from: sat-1-0, to: sat-1-1, rate: 50Mbps}
