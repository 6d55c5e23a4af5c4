# Bearings as angles. r1 is at (3, 3, 0).
anchors: {a: [0, 0, 0], b: [6, 0, 0], c: [3, 6, 3]}
bearings:
  - {from: r1, to: a, azimuth_deg: -135, elevation_deg: 0}
  - {from: r1, to: b, azimuth_deg: -45, elevation_deg: 0}
  - {from: r1, to: c, azimuth_deg: 90, elevation_deg: 45}
