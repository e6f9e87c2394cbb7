# BIRD finds the routes with OSPF. This runs the host's bird; to run it from an
# image, build one with images/bird/build and add `image: testbed-bird` below.
name: bird
start: 2023-12-31T22:51:55Z # the station changes satellite ten seconds later
duration: 10m
constellation:
  shells:
    - {pattern: delta, planes: 3, per_plane: 6, altitude: 4000km, inclination: 30}
ground_stations:
  min_elevation: 10
  antennas: 1
  handover: nearest
  sites:
    - {name: kourou, lat: 5.25, lon: -52.80}
routing: none
nodes:
  - match: "*"
    command: [bird, -f, -c, /etc/bird/bird.conf, -s, /run/bird.ctl]
    mounts: ["../images/bird/bird.conf:/etc/bird/bird.conf:ro"]
