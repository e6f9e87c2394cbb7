# Starlink's first shell, 72 x 22, detecting wildfires over the Amazon at night.
# yaml-language-server: $schema=scenario.schema.json
name: starlink
start: 2023-12-22T04:00:00Z
duration: 5m
warmup: 3h12m # two orbits
constellation:
  shells:
    # An odd phasing: with 0, many paths tie in length and routes flap between them.
    - {pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}
ground_stations:
  min_elevation: 25
  antennas: 4
  preset: teleports # a model-written list of real sites, not Starlink's gateways
scheduler: phoenix
workloads:
  - {preset: wildfire}
