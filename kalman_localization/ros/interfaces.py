"""The QoS profiles, and the types that a bare pip install of ROS lacks."""

from importlib import import_module
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy


def _optional(module: str, name: str) -> Any:
    try:
        return getattr(import_module(module), name)
    except ImportError:
        return None


TFMessage = _optional('tf2_msgs.msg', 'TFMessage')
BondStatus = _optional('bond.msg', 'Status')
SetInitialPose = _optional('nav2_msgs.srv', 'SetInitialPose')


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and kept for those who join late."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def from_anyone(depth: int) -> QoSProfile:
    """A best-effort subscription connects to reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
