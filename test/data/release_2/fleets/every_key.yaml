# Every key that this release added to the fleet file.
protocol: tracking
compass: false
anchor_sigma_m: 0.02
tf_lead_s: 0.1
anchors: {mast: [0, 0], gate: [8, 0], shed: [4, 7]}
followers: [r1, r2]
cameras:
  - {detections: front/detections}
  - {detections: rear/tags, camera_info: rear/info, rectified: false}
tags:
  7: mast
  person: gate
  12: {name: r1, xyz: [0.1, 0, 0.3]}
topics: {bearings: radio, odom: "/odometry/{name}", imu: imu/data, tf: tf, tf_static: tf_static}
robots:
  r1:
    compass: true
    heading_sigma_deg: 2
    bearing_sigma_deg: 0.5
    bearing_latency_s: 0.05
    max_delay_s: 1
    odom_sigma_mps: 0.02
    odom_turn_loss_s: 0.1
    speed_sigma_mps: 0.4
    topics: {imu: none}
  r2:
    cameras: [{detections: /r2_tags}]
  mast: {rpy_deg: [0, 20, 135]}
