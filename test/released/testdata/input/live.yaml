# A run in which as many optional fields as possible have a value.
name: released-live
start: 2023-02-01T04:00:00Z
duration: 10m
ipv6: true
delay_backend: queue
scheduler: external
constellation:
  shells:
    - file: elements.csv
ground_stations:
  min_elevation: 0
  sites:
    - {name: south, lat: 0, lon: 175}
workloads:
  - {name: none, region: {south: 88, north: 89, west: 0, east: 1}, interval: 1m, compute: 1s, command: [cat]}
events:
  # This one fails, which gives the verdict a flaw and the log an error.
  - {at: 0s, action: cp, from: "sat-0-0:/absent", to: .}
