"""The localization node: what is published when, in which lifecycle state."""

import gc
from math import hypot
from time import monotonic

from builtin_interfaces.msg import Time
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from std_srvs.srv import Empty

from kalman_localization.geometry import Pose, between
from kalman_localization.localizer.outputs import Estimate, Health, Level
from kalman_localization.messages.fields import Message, frame_name
from kalman_localization.parameters import Parameters
from kalman_localization.ros.diagnostics import HealthPublisher, describe
from kalman_localization.ros.heartbeat import Heartbeat
from kalman_localization.ros.inputs import Inputs
from kalman_localization.ros.interfaces import BondStatus, SetInitialPose, TFMessage
from kalman_localization.ros.lifecycle import ManagedNode
from kalman_localization.ros.markers import Markers
from kalman_localization.ros.node_settings import NodeSettings
from kalman_localization.ros.pose_memory import PoseMemory
from kalman_localization.ros.poses import PosePublisher

_TICK, _DIAGNOSTICS_EVERY = 0.2, 1.0
"""Seconds."""
_LOOK_EVERY = 0.035
"""The health is looked at after every range, but after odometry no more often than this (s)."""
# A pose that has moved this far without odometry has been relocalized (m, counting a radian as a metre).
_JUMP = 0.3
_NOT_ACTIVE = Health(
    Level.ERROR,
    'starting',
    'The node is not active: start its lifecycle manager, or set autostart.',
    0.0,
    1.0,
)
_SHUT_DOWN = _NOT_ACTIVE._replace(message='The node has shut down.')
_WITHOUT = (
    (
        TFMessage,
        'tf2_msgs is not installed: no TF is read or published. Set sensors.<frame>.mount for each sensor.',
    ),
    (BondStatus, "bond is not installed: there is no heartbeat for Nav2's lifecycle manager."),
)


class LocalizationNode(ManagedNode):
    """Localizes from configure on, so that a pause loses nothing, but publishes poses only while active."""

    def __init__(self) -> None:
        super().__init__('kalman_localization')
        self._settings = NodeSettings(self)
        self._missing = [sentence for installed, sentence in _WITHOUT if not installed]
        for sentence in self._missing:
            self.get_logger().warning(sentence)

        self._inputs: Inputs | None = None
        self._memory: PoseMemory | None = None
        self._active = False
        self._idle_health = _NOT_ACTIVE
        self._placed = False
        """Whether the robot has been told, or has found, where it is."""
        self._amcl_pose_stamp: float | None = None
        self._looked_at = 0.0
        self._published: Pose | None = None
        self._kept: tuple[object, Estimate] | None = None
        """The estimate at the last cleanup, with the map and the initial pose that it came from."""

        self._poses = PosePublisher(self)
        self._health = HealthPublisher(self)
        self._markers = Markers(self)
        self._heartbeat = Heartbeat(self, self.steady, _TICK)
        self._diagnosed_at = self._ticked_at = monotonic()
        self.create_timer(_TICK, self._tick, clock=self.steady)  # one for all: wake-ups are the main cost
        self.create_service(Empty, 'reinitialize_global_localization', self._search)
        self.create_service(Empty, 'request_nomotion_update', self._update_without_motion)
        if SetInitialPose:
            self.create_service(SetInitialPose, 'set_initial_pose', self._set_initial_pose)
        if self._settings.parameters.autostart:
            self.start()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        parameters = self._settings.parameters
        self._inputs = Inputs(self, parameters, self._on_odometry, self._on_range, self._on_initial_pose)
        self._memory = PoseMemory(self._inputs, parameters)
        self._inputs.intake.on_correction = self._markers.add_correction
        self._poses.set_parameters(parameters)
        self._settings.on_change = self._set_live_parameters
        start = parameters.initial_pose
        self._placed = start.pose is not None
        if self._kept and self._kept[0] == (parameters.map, start):  # Nav2 resets all when any node fails
            self._inputs.localizer.set_pose(self._kept[1].pose, self._kept[1].covariance)
            self._tell_where(placed=True)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = True
        self._heartbeat.start()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = False
        self._heartbeat.stop()
        self._publish_health()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._memory:
            self._memory.close()
        if self._inputs:
            parameters, estimate = self._settings.parameters, self._inputs.localizer.estimate
            if estimate:
                start = parameters.map, parameters.initial_pose
                self._kept = (start, estimate) if self._inputs.localizer.is_placed else None
            self._inputs.close()
        self._inputs = self._memory = self._settings.on_change = None
        gc.collect()  # Reference cycles hold the map, and Python's collector counts objects, not megabytes.
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._idle_health = _SHUT_DOWN
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def destroy_node(self) -> None:
        self.on_shutdown(None)
        self._health.flush()
        super().destroy_node()

    def _tick(self) -> None:
        self._heartbeat.beat()
        if (inputs := self._inputs) and self._memory:
            inputs.tick(_TICK)
            self._memory.tick(_TICK)
            self._publish_amcl_pose()
            if self._active:
                frame = frame_name(self._settings.parameters.global_frame_id)
                self._markers.publish(inputs.localizer, inputs.health.level, inputs.maps.plan, frame)
        now = monotonic()
        next_tick, self._ticked_at = now + (now - self._ticked_at), now  # later than planned, under load
        due = next_tick - self._diagnosed_at > _DIAGNOSTICS_EVERY + _TICK / 2
        if due:
            self._diagnosed_at = now
            if inputs:
                inputs.review_wiring()
        self._publish_health(only_news=not due, repeat_stop=True)

    def _on_odometry(self, stamp: Time) -> None:
        if self._memory and self._memory.restore():
            self._placed = True
        if not (self._active and self._inputs):
            return
        localizer = self._inputs.localizer
        if estimate := localizer.estimate:
            self._poses.publish(estimate, stamp, self._inputs.intake)
            self._published = estimate.pose
        if localizer.stamp is not None and abs(localizer.stamp - self._looked_at) > _LOOK_EVERY:
            self._looked_at = localizer.stamp
            self._publish_health(only_news=True)

    def _on_range(self) -> None:
        self._publish_health(only_news=True)

    def _on_initial_pose(self) -> None:
        self._tell_where(placed=True)
        self._publish_amcl_pose(even_if_same=True)
        self._publish_health(only_news=True)

    def _tell_where(self, placed: bool) -> None:
        """A given pose, or the order to search, outranks the saved pose."""
        self._placed = placed
        if self._memory:
            self._memory.may_restore = False

    def _set_initial_pose(self, request: Message, response: Message) -> Message:
        if self._inputs:
            self._inputs.initial_pose(request.pose)
        return response

    def _search(self, request: Empty.Request, response: Empty.Response) -> Empty.Response:
        if self._inputs:
            self._inputs.localizer.search()
            self._tell_where(placed=False)
            self._publish_health(only_news=True)
        return response

    def _update_without_motion(self, request: Empty.Request, response: Empty.Response) -> Empty.Response:
        """Ranges are applied whether or not the robot moves, so there is only the pose to repeat."""
        self._publish_amcl_pose(even_if_same=True)
        return response

    def _set_live_parameters(self, parameters: Parameters) -> None:
        if self._inputs:
            self._inputs.set_parameters(parameters)
        self._poses.set_parameters(parameters)

    def _publish_amcl_pose(self, even_if_same: bool = False) -> None:
        """Nav2 takes any `amcl_pose` to mean "localized", so the guesses of a search are kept off it."""
        if not (self._inputs and (estimate := self._inputs.localizer.estimate)):
            return
        self._placed |= self._inputs.health.level != Level.ERROR
        if self._active and self._placed and (even_if_same or estimate.stamp != self._amcl_pose_stamp):
            self._amcl_pose_stamp = estimate.stamp
            self._poses.publish_amcl_pose(estimate)

    def _has_jumped(self, inputs: Inputs) -> bool:
        estimate = inputs.localizer.estimate
        return bool(estimate and self._published and hypot(*between(self._published, estimate.pose)) > _JUMP)

    def _publish_health(self, only_news: bool = False, repeat_stop: bool = False) -> None:
        inputs = self._inputs if self._active else None
        health = inputs.health if inputs else self._idle_health
        if inputs and health.trusted and self._health.is_stopped and self._has_jumped(inputs):
            return  # The robot is released only after the next odometry tick has published the new pose.
        self._health.publish_stop(health, even_if_same=repeat_stop or not only_news)
        if only_news and not self._health.is_news(health):
            self._health.publish_ratio(health)
            return
        details = list(describe(inputs.localizer, inputs.intake)) if inputs else []
        notes = [*self._settings.problems, *self._missing, *(inputs.notes if inputs else [])]
        if self._memory and self._memory.failure:
            notes.append(self._memory.failure)
        self._health.publish(health, details, notes)
