"""Faults of a range file that lie between its keys."""

from collections.abc import Iterator

from nfrange.config.address import is_local
from nfrange.config.range import Range
from nfrange.geometry import GEOMETRIES


def range_faults(range_: Range) -> Iterator[str]:
    """Each as "key: cause. Remedy"."""
    yield from _axis_faults(range_)
    yield from _receiver_faults(range_)
    axes = range_.axes.present()
    for number, zone in enumerate(range_.keep_out, 1):
        if not zone.bounds() or not zone.bounds().keys() <= axes.keys():
            yield f"keep_out[{number}]: give bounds on one or more of {', '.join(axes)}"
    if range_.dual_port and len(set(range_.dual_port.parameters)) < 2:
        yield "dual_port.parameters: the two are the same. Name the receiver of each port"
    if range_.dual_port and not range_.dual_port.balance and "chi" not in axes:
        yield "dual_port.balance: is missing, and there is no chi axis to measure it with. Add one"
    if range_.simulated and not all(map(is_local, range_.addresses())):
        yield (
            "simulated: shortens every wait, but an address is not a simulator's. "
            "Remove the [simulated] table"
        )


def _axis_faults(range_: Range) -> Iterator[str]:
    axes = range_.axes.present()
    scanned = [axis.name for axis in GEOMETRIES[range_.geometry].axes]
    for name in scanned if range_.dual_port else [*scanned, "chi"]:
        if name not in axes:
            other = ', on a controller with driver = "manual" if need be' if name == "chi" else ""
            yield f"axes.{name}: is missing. A {range_.geometry} range needs it{other}"
    taken: dict[tuple[str, str], str] = {}
    for name, axis in axes.items():
        if axis.controller not in range_.controllers:
            yield (
                f'axes.{name}.controller: there is no controller "{axis.controller}". '
                f"Use one of: {', '.join(range_.controllers)}"
            )
            continue
        driver = range_.controllers[axis.controller].driver_class
        if driver.channels and axis.channel not in driver.channels:
            yield (
                f'axes.{name}.channel: this controller has no "{axis.channel}". '
                f"Use one of: {', '.join(driver.channels)}"
            )
        if (other := taken.setdefault((axis.controller, axis.channel), name)) != name:
            yield f"axes.{name}.channel: {other} has the same one. Give each axis its own"
        if driver.attended and name != "chi":
            yield f"axes.{name}.controller: only chi may be turned by hand. Give it a motor"
        if driver.resolution / 2 > axis.tolerance * axis.scale * (1 + 1e-9):
            yield (
                f"axes.{name}.tolerance: is finer than the controller can be set. "
                f"Make it at least {axis.show(driver.resolution / 2 / axis.scale)}, or check scale"
            )
    for name in range_.controllers:
        if name == "receiver":
            yield "controllers.receiver: that name is the receiver's. Choose another"
        elif not range_.axes_of(name):
            yield f"controllers.{name}: no axis uses it. Remove it, or name it in an axis"


def _receiver_faults(range_: Range) -> Iterator[str]:
    receiver = range_.receiver
    if receiver.min_frequency_hz > receiver.max_frequency_hz:
        yield "receiver.min_frequency: is above max_frequency. Swap them"
    if receiver.min_power_dbm > receiver.max_power_dbm:
        yield "receiver.min_power: is above max_power. Swap them"
    elif not receiver.min_power_dbm <= receiver.power_dbm <= receiver.max_power_dbm:
        yield "receiver.power: must lie between min_power and max_power"
    if receiver.trigger_from not in (None, *range_.controllers):
        yield (
            f'receiver.trigger_from: there is no controller "{receiver.trigger_from}". '
            f"Use one of: {', '.join(range_.controllers)}"
        )
