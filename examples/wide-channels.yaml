# A strong link, a radio that is limited to 40 MHz, and a link that is too weak for a wide channel.
channels: [36, 40, 44, 48, 149, 153, 157, 161, 165]
widths_mhz: [20, 40, 80]
power_offsets_db: {165: -10}
keep_connected: true
nodes:
  - {id: gateway, radios: 2}
  - {id: school, radios: 1}
  - {id: library, radios: [{max_width_mhz: 40}]}
  - {id: barn, radios: 1}
links:
  - {source: gateway, target: school, mbps: 70}
  - {source: gateway, target: library, mbps: 59}
  - {source: gateway, target: barn, mbps: 12}
signals:
  - {source: gateway, target: school, dbm: -60}
  - {source: gateway, target: library, dbm: -70}
  - {source: gateway, target: barn, dbm: -87}
demands:
  - {id: lessons, source: gateway, target: school, mbps: 120}
  - {id: books, source: gateway, target: library, mbps: 30}
  - {id: camera, source: barn, target: gateway, mbps: 4}
