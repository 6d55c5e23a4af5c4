# An ordinary ROS params file. It can stand in for a fleet file:
#   ros2 run bearing_localization localizer --ros-args -r __ns:=/cart1 --params-file params.yaml
# or override one, as the params_file of a launch file.
/**:                            # every node
  ros__parameters:
    anchors:                    # ROS wants a decimal point in all numbers of a list, or in none
      mast_west: [0.0, 0.0]
      mast_east: [30.0, 0.0]
      mast_gate: [0.0, 20.0]
    followers: [cart1, cart2, cart3, cart4]
    bearing_sigma_deg: 0.5
    rate_hz: 10.0

/cart1/localizer:               # one robot
  ros__parameters:
    initial_position: [5.0, 5.0]
