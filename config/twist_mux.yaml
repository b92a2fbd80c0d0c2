# Halts Nav2 while the localizer is lost, inactive or dead. A joystick can still drive. See docs/amcl.md.
#   ros2 run twist_mux twist_mux --ros-args --params-file twist_mux.yaml -r cmd_vel_out:=YOUR_BASES_TOPIC
# twist_mux wants each timeout with a decimal point, and each priority without.

/**/twist_mux:
  ros__parameters:
    topics:
      navigation: {topic: cmd_vel, timeout: 0.5, priority: 10}
      joystick: {topic: joy_vel, timeout: 0.5, priority: 100}
    locks:
      # Shuts out the topics of a lower priority while it is true, and once it has been silent for its timeout.
      # The node is `amcl` under nav2.launch.py, and `kalman_localization` elsewhere.
      localization: {topic: amcl/stop, timeout: 1.0, priority: 50}
