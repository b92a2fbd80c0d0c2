# Halts the robot while the localizer is lost, inactive or dead. A joystick can still drive. See docs/amcl.md.
#   ros2 launch kalman_localization nav2.launch.py base_cmd_vel:=YOUR_BASES_TOPIC ...
# Each timeout needs a decimal point, and each priority must have none.

/**:
  ros__parameters:
    # TwistStamped in place of Twist. Nav2 sends Twist on Humble and Jazzy, and TwistStamped from Kilted on.
    # nav2.launch.py sets this to match Nav2.
    use_stamped: false

/**/twist_mux:
  ros__parameters:
    topics:
      navigation: {topic: cmd_vel, timeout: 0.5, priority: 10}
      brake: {topic: brake_vel, timeout: 0.3, priority: 60}
      joystick: {topic: joy_vel, timeout: 0.5, priority: 100}
    locks:
      # Shuts out the topics of a lower priority while it is true, and once it has been silent for its timeout.
      # The node is `amcl` under nav2.launch.py, and `kalman_localization` elsewhere.
      localization: {topic: amcl/stop, timeout: 1.0, priority: 50}

# Sends zeros on brake_vel whenever the lock is closed, for a base that keeps its last command.
/**/brake:
  ros__parameters:
    stop_topic: amcl/stop
    timeout: 1.0
