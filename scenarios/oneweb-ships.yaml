# OneWeb detecting ships in the Atlantic, scaled down to fit a small host.
# yaml-language-server: $schema=scenario.schema.json
name: oneweb-ships
start: 2023-12-22T04:00:00Z
duration: 20s
warmup: 3h40m # two orbits
# At full size this is about 70 images of 100 MB a second. Sizes and link rates
# shrink together, which keeps the time to send, and time runs slower.
payload_scale: 0.002
dilation: 10
constellation:
  shells:
    - {pattern: star, planes: 18, per_plane: 40, altitude: 1200km, inclination: 87.9, phasing: 9}
ground_stations:
  min_elevation: 25
  antennas: 4
  preset: teleports # a model-written list of real sites
scheduler: phoenix
workloads:
  - {preset: ship-detection}
