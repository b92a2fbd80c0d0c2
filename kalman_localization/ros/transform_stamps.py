"""The stamps under which map to odom is published, so that tf2 gives the newest correction, and never waits.

AMCL dates its transform ahead by `transform_tolerance`, so that look-ups succeed while it is busy. But tf2
interpolates between the two transforms around the time of a look-up, and forgets none. A look-up at the
present time therefore gets the correction of `transform_tolerance` ago.

Here the future is reached by anchors at fixed times. Each correction is published at its own stamp, and just
before and just after the anchors ahead of it, a little further from each anchor than the previous correction
was. Older corrections are thus enclosed within microseconds of an anchor, and at every other time from now
to the last anchor, both of tf2's neighbours are the newest correction.
"""

# The longest time from one anchor to the next (ns). tf2 keeps only 10 s before its newest transform.
_MAX_SPACING = 10**9
# Anchors lie this far before round times (ns), which are the stamps that a simulator gives.
_OFFSET = 370_000
# The distance from an anchor grows by 1 ns in this many, which is 10 ns for each tick of odometry at 1 kHz.
_NANOSECONDS_PER_STEP = 100_000


def transform_stamps(stamp: int, tolerance: int) -> list[int]:
    """Returns increasing stamps, from `stamp` to at least `tolerance` after it. All are in nanoseconds."""
    stamps = {stamp}
    if spacing := min(tolerance, _MAX_SPACING):
        for time in (stamp, stamp + tolerance):
            anchor = time + spacing - (time + _OFFSET) % spacing
            distance = (stamp + tolerance + spacing - anchor) // _NANOSECONDS_PER_STEP
            stamps |= {max(anchor - distance, stamp), anchor + distance}
    return sorted(stamps)
