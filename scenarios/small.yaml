# 48 satellites and two stations: all four kinds of decision within a minute.
# yaml-language-server: $schema=scenario.schema.json
name: small
start: 2023-02-01T04:00:00Z # three satellites are about to leave eclipse, and defer their tasks
duration: 1m
warmup: 4h
constellation:
  shells:
    # So few satellites must fly high to see each other past the Earth.
    - {pattern: delta, planes: 6, per_plane: 8, altitude: 2000km, inclination: 55, phasing: 1}
ground_stations:
  min_elevation: 10
  antennas: 2
  sites:
    - {name: kourou, lat: 5.25, lon: -52.80}
    - {name: goonhilly, lat: 50.05, lon: -5.18}
scheduler: phoenix
workloads:
  - {name: survey, region: world, interval: 10s, size: 2MB, compute: 2s, deadline: 45s}
