"""A lifecycle node that survives its managers."""

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode


class ManagedNode(LifecycleNode):
    """Refuses a transition that its state does not allow, where rclpy would raise out of the executor."""

    def __init__(self, name: str) -> None:
        super().__init__(name, allow_undeclared_parameters=True)
        self._self_started = False
        service = next(service for service in self.services if service.srv_type is ChangeState)
        self._change_state, service.callback = service.callback, self._on_change_state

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
