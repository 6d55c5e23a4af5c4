# The fleet of worlds/yard.sdf. Each anchor is the lamp on a mast, and each follower is a model.
#   ros2 launch bearing_localization gazebo.launch.py
protocol: tracking
compass: false              # so the simulated odometry's yaw starts at zero, and drifts
bearing_sigma_deg: 0.5      # the simulated cameras scatter this much
odom_sigma_mps: 0.05        # and the simulated odometry errs this much
score_after_s: 10
anchors:
  mast_ne: [9, 7, 3]
  mast_nw: [-9, 7, 2]
  mast_sw: [-9, -7, 4]
  mast_se: [9, -7, 2]
followers: [rover1, rover2, drone]
