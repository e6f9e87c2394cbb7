# OneWeb as filed, detecting wildfires over the Amazon on a September night.
# yaml-language-server: $schema=scenario.schema.json
name: oneweb-autumn
start: 2023-09-23T04:00:00Z
duration: 5m
warmup: 3h40m # two orbits
slot: 1s
seed: 1
constellation:
  shells:
    - {pattern: star, planes: 18, per_plane: 40, altitude: 1200km, inclination: 87.9, phasing: 9}
ground_stations:
  min_elevation: 25
  antennas: 4
  # A model-written list of real sites, at approximate positions. A station that
  # sees a satellite before the deadline takes its tasks to the ground. Kourou is
  # the only site near the Amazon, so that some tasks go there and the others
  # stay in orbit; a denser network leaves the ISLs idle.
  preset: teleports
links:
  isl: {rate: 1Gbps, loss: 0%}
  gsl: {rate: 100Mbps}
routing: shortest-delay
power: {solar: 120W, basic: 4W, isl: 10W, gsl: 16W, compute: 60W, battery: 60Wh}
scheduler: phoenix
workloads:
  - {preset: wildfire, size: 100MB}
