# Longer than an orbit, so that the report has battery life.
name: released-simulated
start: 2023-02-01T04:00:00Z
duration: 3h30m
slot: 2m
constellation:
  shells:
    - {planes: 2, per_plane: 4, altitude: 5000km, inclination: 55, phasing: 1}
ground_stations:
  file: stations.csv
workloads:
  - {name: survey, region: {file: region.geojson}, interval: 4m, size: 50MB, compute: 3m, deadline: 10m}
events:
  - {at: 10m, action: inject, from: sat-0-0, to: sat-0-2}
  - {at: 20m, action: fail, node: sat-0-1}
  - {at: 60m, action: recover, all: true}
