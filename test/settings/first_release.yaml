# Every parameter of the first release, none at its default. Users keep such files for years, so this one must
# always load with the same meaning: never edit it. For new parameters, add another file.
kalman_localization:
  ros__parameters:
    use_sim_time: true
    map: maps/floor 1.yaml
    map_topic: /shared/map
    sensor_height: 0.3
    range_topics: [sonar/front, sonar/left]
    scan_topics: ['']
    global_frame_id: world
    odom_frame_id: robot1/odom
    base_frame_id: robot1/base_link
    tf_broadcast: false
    transform_tolerance: 2
    autostart: false
    filter: ukf
    history: 2.5
    shared_error: 0.5
    recover: false
    initial_pose: {x: 1.5, y: -2.0, yaw: 0.5, sigma: 0.25, yaw_sigma: 0.2}
    odometry:
      source: twist
      distance_noise: 1e-3
      turn_noise: 0.02
      distance_scale: 1.01
      turn_scale: 0.98
      veer: 0.01
      calibrate: false
      adapt_noise: false
    snis.window: 33
    snis.confidence: 0.975
    alarm: {hold: 2.5, timeout: 7.0, max_sigma: 0.35}
    sensors:
      robot1/sonar_front:
        mount: [0.2, 0.0, 1.5]
        sigma: 0.05
        clutter: 0.2
        bias: -0.01
        time_offset: 0.02
        wall: north
