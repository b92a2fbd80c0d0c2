"""The node's ROS parameters: read at start, declared from the one schema, and changed while it runs."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, ParameterValue, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from kalman_localization.errors import InputError
from kalman_localization.parameters import Parameters
from kalman_localization.ros.topic_names import check_topics
from kalman_localization.settings import schema
from kalman_localization.settings.amcl import translate


class NodeSettings:
    """The node must allow undeclared parameters, so that a misspelt name reaches the schema's refusal."""

    def __init__(self, node: Node) -> None:
        self.parameters = Parameters()
        self.problems: list[str] = []
        """What was wrong with the values given at start. Each has been left at its default."""
        self.on_change: Callable[[Parameters], None] | None = None
        """Set while a localizer runs. Only live parameters may change then."""
        self._node = node
        # The public way to these, declaring them all automatically, raises on an empty list.
        self._read({name: _value(given) for name, given in node._parameter_overrides.items()})
        self._declare()
        node.add_on_set_parameters_callback(self._change)

    def _read(self, given: dict[str, Any]) -> None:
        try:
            values, ignored = translate(given)
        except InputError as error:
            self.problems.append(f'{error} It is ignored.')
            values, ignored = translate({k: v for k, v in given.items() if k != 'set_initial_pose'})
        if ignored:
            self._node.get_logger().info(f"These parameters of AMCL's are ignored: {', '.join(ignored)}")
        for name, value in values.items():
            try:
                self.parameters = _build({name: value}, self.parameters)
            except InputError as error:
                self.problems.append(f'{error} It is ignored.')
        for problem in self.problems:
            self._node.get_logger().error(problem)

    def _declare(self) -> None:
        """So that `ros2 param get` gives the value in use, and `ros2 param describe` its meaning."""
        values = schema.flatten(self.parameters)
        for declared in schema.declarations(self.parameters.sensors):
            descriptor = ParameterDescriptor(
                description=declared.meaning, additional_constraints=_limits(declared), dynamic_typing=True
            )
            value = values[declared.name]
            if isinstance(value, tuple):
                value = list(value) or ['']  # an empty list has no type
            self._node.declare_parameter(declared.name, value, descriptor, ignore_override=True)

    def _change(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            values, ignored = translate({change.name: _value(change) for change in changes})
            if ignored:
                raise InputError(f"{', '.join(ignored)}: a parameter of AMCL's, which has no effect here.")
            parameters = _build(values, self.parameters)
            if self.on_change:
                self._require_live(values)
                self.on_change(parameters)
        except InputError as error:
            self._node.get_logger().warning(f'A parameter change was refused. {error}')
            return SetParametersResult(successful=False, reason=str(error))
        self.parameters = parameters
        return SetParametersResult(successful=True)

    def _require_live(self, values: dict[str, Any]) -> None:
        current = schema.flatten(self.parameters)
        for name, value in values.items():
            declared = schema.declaration(name)
            if (
                declared
                and not declared.live
                and schema.check(name, value) != current.get(name, declared.default)
            ):
                raise InputError(
                    f'{name} cannot change while the node runs. Set it in the parameter file, or while the '
                    'node is unconfigured.'
                )


def _value(parameter: Parameter) -> Any:
    """ROS reads `[]` as no value at all, and gives lists of numbers as arrays."""
    value = parameter.value
    if value is None or isinstance(value, ParameterValue):
        return [] if parameter.name.endswith('_topics') else None
    return value.tolist() if hasattr(value, 'tolist') else value


def _build(values: dict[str, Any], base: Parameters) -> Parameters:
    """The schema's checks, and ROS's own on the names of topics."""
    parameters = schema.build(values, base)
    listed = (topic for name in schema.TOPIC_LISTS for topic in getattr(parameters, name))
    check_topics(', '.join(values), (parameters.map_topic, *listed))
    return parameters


def _limits(declared: schema.Declaration) -> str:
    limits = [] if declared.live else ['fixed while the node runs']
    if declared.within:
        limits.append('from {:.10g} to {:.10g}'.format(*declared.within))
    if declared.choices:
        limits.append(f'one of {", ".join(declared.choices)}')
    return '; '.join(limits)
