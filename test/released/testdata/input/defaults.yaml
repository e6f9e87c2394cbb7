# As little as a scenario can say, so that its resolved form shows the defaults.
constellation:
  shells:
    - {planes: 2, per_plane: 4, altitude: 5000km, inclination: 55}
ground_stations:
  sites:
    - {name: kourou, lat: 5.25, lon: -52.80}
workloads:
  - {preset: wildfire}
  - {preset: ship-detection}
events:
  - {at: 0s, action: inject, from: sat-0-0, to: sat-0-0}
