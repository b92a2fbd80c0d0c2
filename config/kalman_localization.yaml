# Copy this file, edit it, and start the node with it:
#   ros2 launch kalman_localization localization.launch.py params_file:=my_robot.yaml
# `kalman-localization replay --config` reads the same file.
#
# The lines in use hold the defaults; the commented ones are examples. docs/parameters.md lists every parameter.

/**/kalman_localization: # in any namespace
  ros__parameters:
    # A wall list, a map-server YAML or an SDF world. With none, the node waits for the `map` topic.
    # map: /home/robot/maps/office.yaml

    # Where the robot starts (m, m, rad). With none, the node searches the map.
    # initial_pose: {x: 1.5, y: -2.0, yaw: 0.7}

    # Or come back from a restart where the robot was. Leave initial_pose out then, as it outranks the saved pose.
    # saved_pose_filepath: ~/.ros/kalman_localization/pose.yaml
    # initialize_at_saved_pose: true

    # The sensors, in any mix. The default is one lidar, on `scan`. Write [''] for none.
    # scan_topics: [scan_front, scan_back]
    # range_topics: [sonar_front, sonar_left, sonar_right]
    # cloud_topics: [points]
    # pose_topics: [tag_pose] # fixes on the map, from tags, a dock or UWB

    # Settings of one sensor, under the frame id in its messages. Most robots need none: the mount comes
    # from TF, and the noise is learnt.
    # sensors.sonar_front.mount: [0.15, 0.0, 0.0] # x, y, yaw in the base frame, each with a decimal point
    # sensors.sonar_front.sigma: 0.05 # noise of one range (m)
    # sensors.laser.min_range: 0.3 # shorter ranges are the robot's own posts (m)
    # sensors.sonar_left.wall: north # it reports its perpendicular distance to the wall of this name

    global_frame_id: map
    odom_frame_id: '' # empty: the odom frame on TF, or else that of the odometry message
    base_frame_id: '' # empty: the child frame of the odometry
    tf_broadcast: true # publish map to odom
    transform_tolerance: 1.0 # and keep it valid this far ahead (s)

    filter: ekf # ekf, ukf or particle
    recover: true # when lost, move the pose to the place that the search finds

    # The node calibrates the odometry as it drives. `kalman-localization tune` finds starting values in a bag.
    # odometry.distance_noise: 0.05 # position error after one metre (m)
    # odometry.turn_noise: 0.05 # heading error after one radian or one metre (rad)

    # The alarm compares the sum of the last `window` normalised innovations squared with the chi-square
    # quantile at `confidence`. A shorter window or a lower confidence warns sooner, and more often for nothing.
    # snis.window: 30
    # snis.confidence: 0.99
    # alarm.max_sigma: 0.3 # position uncertainty that raises `unobservable` (m)
