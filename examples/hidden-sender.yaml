# Two links that share no node and no neighbour. The mill's frames still drown the farm's at the bridge.
# Compare `meshloom simulate examples/hidden-sender.yaml` with and without `--live`.
channels: [36, 40]
nodes:
  - {id: farm, radios: 1}
  - {id: bridge, radios: 1}
  - {id: mill, radios: 1}
  - {id: inn, radios: 1}
links:
  - {source: farm, target: bridge, mbps: 16}
  - {source: mill, target: inn, mbps: 29}
signals:
  - {source: farm, target: bridge, dbm: -83}
  - {source: mill, target: inn, dbm: -68}
  - {source: mill, target: bridge, dbm: -87}
demands:
  - {id: camera, source: farm, target: bridge, mbps: 9}
  - {id: backup, source: mill, target: inn, mbps: 15}
