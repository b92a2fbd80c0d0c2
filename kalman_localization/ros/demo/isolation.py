"""Keeps a simulated robot away from real ones."""

import os
import random
import socket

from kalman_localization.errors import InputError

_FIRST_PORT, _PORTS_PER_DOMAIN = 7410, 250
"""By the DDS standard, a domain's participants take two ports each from here on. The one before is unused."""
_PORTS_TRIED = 8

_claims: list[socket.socket] = []
"""Holds this process's latest domain, so that no other takes it while the nodes are still starting."""


def private_network() -> dict[str, str]:
    """Environment variables for a ROS domain that nothing on this computer uses, and that stays on it."""
    free = (domain for domain in random.sample(range(1, 101), 100) if _is_free(domain) and _claim(domain))
    domain = next(free, None)
    if domain is None:
        raise InputError('Every ROS domain from 1 to 100 is in use on this computer: stop some ROS programs.')
    return {
        'ROS_DOMAIN_ID': str(domain),
        'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST',
        'ROS_STATIC_PEERS': '',
        'ROS_DISCOVERY_SERVER': '',
        **({'ROS_LOCALHOST_ONLY': '1'} if os.environ.get('ROS_DISTRO') == 'humble' else {}),
    }


def _is_free(domain: int) -> bool:
    first = _FIRST_PORT + _PORTS_PER_DOMAIN * domain
    try:
        for port in range(first, first + _PORTS_TRIED):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(('127.0.0.1', port))
    except OSError:
        return False
    return True


def _claim(domain: int) -> bool:
    """By binding a port of the domain's that DDS leaves unused."""
    claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        claim.bind(('127.0.0.1', _FIRST_PORT - 1 + _PORTS_PER_DOMAIN * domain))
    except OSError:
        claim.close()
        return False
    while _claims:
        _claims.pop().close()
    _claims.append(claim)
    return True
