# The fleet of worlds/warehouse.sdf, whose tags `bearing-localization print` makes from this file.
#   ros2 launch bearing_localization gazebo.launch.py world:=warehouse
protocol: tracking
compass: false
rate_hz: 10
score_after_s: 5
followers: [r1, r2, r3]
cameras:
  - {detections: detections, camera_info: camera/camera_info}
mounts:
  camera_link: {xyz: [0.15, 0, 0.35]}

anchors:
  south_1: [-1, -1.5]
  south_2: [1, -1.5]
  south_3: [3, -1.5]
  south_4: [5, -1.5]
  south_5: [7, -1.5]
  east_1: [8, -0.5]
  east_2: [8, 1]
  east_3: [8, 2.5]
  east_4: [8, 4]
  rack_1: [2.5, 1.5]
  rack_2: [4.5, 1.5]
  west: [-2, -0.3]
anchor_sigma_m: 0.005

tag_size_m: 0.2
tags:
  0: {name: south_1, rpy_deg: [0, 0, 90]}
  1: {name: south_2, rpy_deg: [0, 0, 90]}
  2: {name: south_3, rpy_deg: [0, 0, 90]}
  3: {name: south_4, rpy_deg: [0, 0, 90]}
  4: {name: south_5, rpy_deg: [0, 0, 90]}
  5: {name: east_1, rpy_deg: [0, 0, 180]}
  6: {name: east_2, rpy_deg: [0, 0, 180]}
  7: {name: east_3, rpy_deg: [0, 0, 180]}
  8: {name: east_4, rpy_deg: [0, 0, 180]}
  9: {name: rack_1, rpy_deg: [0, 0, -90]}
  10: {name: rack_2, rpy_deg: [0, 0, -90]}
  11: {name: west, rpy_deg: [0, 0, 0]}
  21: {name: r1, xyz: [-0.35, 0, 0.3], rpy_deg: [0, 0, 180]}
  22: {name: r2, xyz: [-0.35, 0, 0.3], rpy_deg: [0, 0, 180]}
  23: {name: r3, xyz: [-0.35, 0, 0.3], rpy_deg: [0, 0, 180]}
