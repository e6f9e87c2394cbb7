format: 1
name: sample
start: "2023-12-22T00:00:00Z"
duration: 2h
slot: 1s
warmup: 0s
seed: 1
dilation: 1
payload_scale: 0.5
ipv6: false
propagation_speed: 299792.458km/s
delay_backend: auto
congestion_control: cubic
constellation:
  shells:
    - {pattern: delta, planes: 1, per_plane: 3, altitude: 550km, inclination: 53, phasing: 0, links: none}
ground_stations:
  min_elevation: 25
  antennas: 4
  handover: hold
  handover_gap: 0s
  relay: false
links:
  isl: {rate: 1Gbps, loss: 0%, max_latitude: 90, through_earth: false}
  gsl: {rate: 100Mbps, loss: 0%}
  ground: {rate: 10Gbps, delay: 5ms}
routing: shortest-delay
power:
  solar: 120W
  basic: 4W
  isl: 10W
  gsl: 16W
  compute: 60W
  battery: 60Wh
  gsl_when: linked
  life: {a: 2731.7, b: 0.679, c: 1.614}
scheduler: phoenix
