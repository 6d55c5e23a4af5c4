# apriltag_ros, for each camera of worlds/warehouse.sdf.
/**:
  ros__parameters:
    family: 36h11
    pose_estimation_method: ""    # the localizer takes the corners, and needs no poses on tf
    detector:
      decimate: 1.0               # a small image has no pixels to spare
