"""Localization on a known floor plan, with an alarm for when it fails.

The public Python interface is :mod:`kalman_localization.filters`. Every other module is internal.
"""

__version__ = '1.1.0'
