# Two drones on the move, with cameras on their bodies. Two beacons are surveyed, and a truck with
# RTK is an anchor that moves. Each drone publishes `bearings` in camera_optical, and `odom`.
#   ros2 launch bearing_localization robot.launch.py fleet:=survey.yaml name:=drone1
protocol: tracking
bearing_sigma_deg: 0.5
heading_sigma_deg: 1.0        # how far a compass may be off
odom_sigma_mps: 0.1

anchors:
  beacon_north: [0, 40, 2]
  beacon_south: [5, -10, 2]
  truck: [35, 10, 1.5]        # roughly; its pose topic gives the position that counts
moving_anchors:
  truck: rtk_pose             # geometry_msgs/PoseWithCovarianceStamped on /truck/rtk_pose
followers: [drone1, drone2]

mounts:                       # on base_link: x forward, y left, z up; a positive pitch looks down
  camera: {xyz: [0.12, 0, -0.03], rpy_deg: [0, 20, 0]}
  drone2/camera: {xyz: [0.12, 0, -0.03], rpy_deg: [0, 35, 0]}   # drone2's own

# One moment of the flight, for `check` and `demo`. A real fleet needs neither key.
truth:
  drone1: [12, 8, 12]
  drone2: [18, 25, 16]
edges:
  - [drone1, beacon_south]
  - [drone1, truck]
  - [drone1, drone2]
  - [drone2, beacon_north]
  - [drone2, truck]
  - [truck, drone1]
