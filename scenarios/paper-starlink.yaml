# The Phoenix paper's base case, for simulate: Starlink in winter, ship detection at 60 W.
# docs/paper.md lists what the paper leaves open, and what is assumed here.
name: paper-starlink
start: 2023-12-22T00:00:00Z
duration: 4h
warmup: 0s # the paper starts with full batteries
seed: 1
constellation:
  shells:
    - {pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}
links:
  isl: {rate: 1Gbps}
  gsl: {rate: 100Mbps}
power: {solar: 120W, basic: 4W, isl: 10W, gsl: 16W, compute: 60W, battery: 60Wh, gsl_when: linked}
scheduler: phoenix
workloads:
  # Both values are fitted: the paper gives neither, and its results are out of
  # reach with the preset's whole Atlantic (more work than sunlight) or its
  # 100 MB (more traffic than the ISLs carry).
  - preset: ship-detection
    region: {south: 0, north: 60, west: -65, east: -15}
    size: 10MB
ground_stations:
  min_elevation: 25
  antennas: 1 # a SatNOGS station follows one satellite at a time
  # The paper uses SatNOGS's stations. These are cities, in a model-written list
  # that is spread over the continents roughly as that network is. Their number
  # is fitted: it sets how often a GSL draws power, and so the idle DoD.
  sites:
    # Europe
    - {name: london, lat: 51.5, lon: -0.1}
    - {name: manchester, lat: 53.5, lon: -2.2}
    - {name: dublin, lat: 53.3, lon: -6.3}
    - {name: paris, lat: 48.9, lon: 2.4}
    - {name: toulouse, lat: 43.6, lon: 1.4}
    - {name: amsterdam, lat: 52.4, lon: 4.9}
    - {name: berlin, lat: 52.5, lon: 13.4}
    - {name: munich, lat: 48.1, lon: 11.6}
    - {name: zurich, lat: 47.4, lon: 8.5}
    - {name: vienna, lat: 48.2, lon: 16.4}
    - {name: prague, lat: 50.1, lon: 14.4}
    - {name: warsaw, lat: 52.2, lon: 21.0}
    - {name: budapest, lat: 47.5, lon: 19.0}
    - {name: bucharest, lat: 44.4, lon: 26.1}
    - {name: athens, lat: 38.0, lon: 23.7}
    - {name: rome, lat: 41.9, lon: 12.5}
    - {name: milan, lat: 45.5, lon: 9.2}
    - {name: madrid, lat: 40.4, lon: -3.7}
    - {name: lisbon, lat: 38.7, lon: -9.1}
    - {name: copenhagen, lat: 55.7, lon: 12.6}
    - {name: stockholm, lat: 59.3, lon: 18.1}
    - {name: helsinki, lat: 60.2, lon: 24.9}
    # North America
    - {name: seattle, lat: 47.6, lon: -122.3}
    - {name: san-francisco, lat: 37.8, lon: -122.4}
    - {name: los-angeles, lat: 34.1, lon: -118.2}
    - {name: denver, lat: 39.7, lon: -105.0}
    - {name: dallas, lat: 32.8, lon: -96.8}
    - {name: chicago, lat: 41.9, lon: -87.6}
    - {name: atlanta, lat: 33.7, lon: -84.4}
    - {name: washington, lat: 38.9, lon: -77.0}
    - {name: boston, lat: 42.4, lon: -71.1}
    - {name: toronto, lat: 43.7, lon: -79.4}
    # Asia
    - {name: bengaluru, lat: 13.0, lon: 77.6}
    - {name: taipei, lat: 25.0, lon: 121.6}
    - {name: tokyo, lat: 35.7, lon: 139.7}
    # Oceania
    - {name: perth, lat: -32.0, lon: 115.9}
    - {name: melbourne, lat: -37.8, lon: 145.0}
    - {name: auckland, lat: -36.8, lon: 174.8}
    # South America and Africa
    - {name: sao-paulo, lat: -23.6, lon: -46.6}
    - {name: cape-town, lat: -33.9, lon: 18.4}
