"""Deciding, before a scan moves anything, whether the controllers know where their axes are."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nfrange.acquisition.station import Station
from nfrange.config.range import Range
from nfrange.errors import InputError, MotionError

LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recovery:
    """What the operator has said about the axes' positions."""

    home: bool = False
    trust: bool = False


class PositionLostError(MotionError):
    """A controller must be homed before the scan can go on."""


def establish_position(
    station: Station,
    boots_before: Mapping[str, str | None] | None,
    pose_before: Mapping[str, float],
    recovery: Recovery,
) -> None:
    """The boot ids, by controller, and the pose are from when a resumed scan last ran."""
    rig = station.rig
    station.position_is_vouched_for = recovery.home or recovery.trust
    if recovery.home:
        stay = [name for name in station.range.parked_axes if station.is_homed(name)]
        able = (n for n, axis in rig.axes.items() if rig.drivers[axis.controller].can_home)
        home(station, homing_order(station.range, [name for name in able if name not in stay]))
    for name, state in station.power_states.items():
        driver = station.positioners[name]
        if recovery.trust or state.homed or driver.attended or (recovery.home and driver.can_home):
            continue
        not_homed = [n for n in station.range.axes_of(name) if station.is_homed(n) is False]
        if state.homed is False or not_homed:
            raise PositionLostError(
                f"{name} has lost its position, or has never had it: "
                f"{' and '.join(not_homed)} must be homed"
            )
        if boots_before is None:
            if driver.can_home and not station.simulated:
                LOG.warning("%s cannot tell whether it was homed since it was switched on", name)
        elif state.boot_id is not None:
            if state.boot_id != boots_before.get(name):
                raise PositionLostError(f"{name} has restarted since the scan stopped")
        elif _reads_zero(station, name, rig.pose) and not _reads_zero(station, name, pose_before):
            raise PositionLostError(f"{name} reads zero on every axis, as it would after a restart")


def _reads_zero(station: Station, controller: str, pose: Mapping[str, float]) -> bool:
    return all(
        name in pose and abs(pose[name] - axis.offset) <= axis.tolerance
        for name, axis in station.range.axes_of(controller).items()
    )


def homing_order(range_: Range, names: Sequence[str]) -> list[str]:
    """The probe is drawn back before the other axes cross their travel."""
    return sorted(names, key=lambda name: name != range_.distance_axis)


def check_can_home(range_: Range, names: Sequence[str]) -> None:
    controllers = {
        name: range_.controllers[range_.axes.present()[name].controller] for name in names
    }
    if unable := [n for n, c in controllers.items() if not c.driver_class.can_home]:
        raise InputError(
            f"{', '.join(unable)}: a {controllers[unable[0]].driver} controller has no homing. "
            "Set its zero by its own means, and name only the other axes"
        )


def home(station: Station, names: Sequence[str], ignore_keep_out: bool = False) -> None:
    """Home these axes one at a time, in this order. A cycle that homes several runs only once."""
    rig, left = station.rig, list(names)
    while left:
        name = left.pop(0)
        # Where the axis really is may not be known, so the search can cross all its travel.
        # A G-code controller homes all its axes, whichever is named.
        controller = rig.axes[name].controller
        together = rig.drivers[controller].shared_profile
        moving = station.range.axes_of(controller) if together else {name: rig.axes[name]}
        zone = rig.router.blocking(
            rig.pose | {n: axis.min for n, axis in moving.items()},
            rig.pose | {n: axis.max for n, axis in moving.items()},
        )
        if zone and not ignore_keep_out:
            raise InputError(
                f'homing {name} may cross the keep-out zone "{zone}". Watch the range, and '
                "home it with `nfrange home --ignore-keep-out`; or jog another axis clear of it"
            )
        others = [n for n in left if n in moving and rig.drivers[controller].homes_together]
        left = [n for n in left if n not in others]
        LOG.info("homing %s", " and ".join(map(rig.label, (name, *others))))
        rig.home(name, *others)
    _read_power_states(station)


def trust(station: Station, names: Sequence[str]) -> None:
    """Count these axes as homed where they stand, on the operator's word."""
    for name in names:
        axis = station.rig.axes[name]
        station.positioners[axis.controller].trust_position([axis.channel])
    _read_power_states(station)


def _read_power_states(station: Station) -> None:
    for controller, driver in station.positioners.items():
        station.power_states[controller] = driver.power_state()
