"""A lifecycle node that survives its managers, and can keep a subscription from its executor."""

from collections.abc import Iterator

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription


def _polled(_: bytes) -> None:
    """The callback of a subscription that no executor sees."""


def _ignore(_: object) -> None:
    """The callback of a subscription that has been destroyed."""


class ManagedNode(LifecycleNode):
    """Refuses a transition that its state does not allow, where rclpy would raise out of the executor."""

    def __init__(self, name: str) -> None:
        super().__init__(name, allow_undeclared_parameters=True)
        self.steady = Clock(clock_type=ClockType.STEADY_TIME)
        """For timers, as simulated time stops and goes back."""
        self._self_started = False
        service = next(service for service in self.services if service.srv_type is ChangeState)
        self._change_state, service.callback = service.callback, self._on_change_state

    @property
    def subscriptions(self) -> Iterator[Subscription]:
        """Those that an executor waits on."""
        return (each for each in super().subscriptions if each.callback is not _polled)

    def create_polled_subscription(self, kind: type, topic: str, qos: QoSProfile) -> Subscription:
        """Its messages stay with DDS until they are taken from its handle. A wake-up costs many takes."""
        return self.create_subscription(kind, topic, _polled, qos, raw=True)

    def destroy_subscription(self, subscription: Subscription) -> bool:
        """Also cancels its callback, which the events executor would still run for queued messages."""
        subscription.callback = _ignore
        return super().destroy_subscription(subscription)

    def start(self) -> None:
        """Configure and activate, with no manager."""
        self.trigger_configure()
        self.trigger_activate()
        self._self_started = True

    def _on_change_state(
        self, request: ChangeState.Request, response: ChangeState.Response
    ) -> ChangeState.Response:
        asked = request.transition
        if self._self_started and (asked.label == 'configure' or asked.id == Transition.TRANSITION_CONFIGURE):
            # AMCL's parameter files do not turn autostart off. Nav2's manager wants to see `inactive` next.
            self.get_logger().info('A lifecycle manager has taken over.')
            asked.id, asked.label = Transition.TRANSITION_DEACTIVATE, ''
        try:
            response = self._change_state(request, response)
        except RuntimeError:
            self.get_logger().warning(
                f'Transition {asked.label or asked.id} is not possible from this state.'
            )
            response.success = False
        self._self_started &= not response.success
        return response
