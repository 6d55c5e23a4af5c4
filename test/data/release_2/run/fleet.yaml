protocol: tracking
compass: false
followers: [r1]
anchors:
  door: [0, 1]
  switch: [0, 3]
  shelf: [2, 4]
  clock: [4, 4]
  window: [6, 3]
  dock: [6, 1]
  desk: [4, 0]
  heater: [2, 0]
anchor_sigma_m: 0.01
tags:
  0: door
  1: switch
  2: shelf
  3: clock
  4: window
  5: dock
  6: desk
  7: heater
cameras:
  - {detections: /detections, camera_info: /camera/camera_info}
topics:
  odom: /odom
tf_lead_s: 0.1
score_after_s: 5
rate_hz: 10
