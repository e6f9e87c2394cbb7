# A ring of eight satellites, each scheduled by scheduler.py.
# Run it with: sudo testbed up examples/scheduler.yaml --runtime native
name: own-scheduler
start: 2023-03-21T00:00:00Z
duration: 1m
constellation:
  shells:
    - {pattern: delta, planes: 1, per_plane: 8, altitude: 2000km, inclination: 10}
scheduler: external
workloads:
  - {name: survey, region: world, interval: 10s, size: 1MB, compute: 1s, deadline: 30s}
nodes:
  - match: sat-*
    mounts: ["scheduler.py:/srv/scheduler.py:ro"]
    command: [python3, /srv/scheduler.py]
