"""The receiver's settings: what a job asks for, and whether the instrument's answer will do."""

from dataclasses import replace

from nfrange.config.job import ReceiverSettings
from nfrange.config.range import Range, Recall, ReceiverHardware
from nfrange.config.setup import Setup
from nfrange.data.notice import Code, Notice
from nfrange.errors import InstrumentError
from nfrange.instruments import Sweep
from nfrange.units import format_frequency

# A synthesiser's rounding is recorded. More than this is another frequency than the one planned.
_FREQUENCY_TOLERANCE = 1e-6


def requested_sweep(setup: Setup) -> Sweep:
    sweep = default_sweep(setup.range, setup.job.scan.frequency_hz, setup.job.receiver)
    return replace(sweep, parameters=setup.job.ports or sweep.parameters)


def default_sweep(
    range_: Range, frequency_hz: tuple[float, ...], asked: ReceiverSettings | None = None
) -> Sweep:
    """The range file's settings, wherever `asked` gives none."""
    hardware, dual_port = range_.receiver, range_.dual_port
    asked = asked or ReceiverSettings.model_validate({})
    bandwidth_hz = asked.if_bandwidth_hz or hardware.if_bandwidth_hz
    setup = asked.setup or hardware.setup
    return Sweep(
        frequency_hz=frequency_hz,
        parameters=dual_port.parameters if dual_port else (asked.parameter or hardware.parameter,),
        if_bandwidth_hz=bandwidth_hz,
        power_dbm=hardware.power_dbm if asked.power_dbm is None else asked.power_dbm,
        averages=asked.averages or hardware.averages,
        duration_s=len(frequency_hz) * (hardware.point_overhead_s + 1 / bandwidth_hz),
        setup="recall" if isinstance(setup, Recall) else setup,
        state_file=setup.recall if isinstance(setup, Recall) else "",
    )


def for_driver(sweep: Sweep, hardware: ReceiverHardware) -> Sweep:
    """In the frequencies that the instrument is set to, ahead of any extenders."""
    return replace(sweep, frequency_hz=tuple(f / hardware.multiplier for f in sweep.frequency_hz))


def from_driver(sweep: Sweep, hardware: ReceiverHardware) -> Sweep:
    return replace(sweep, frequency_hz=tuple(f * hardware.multiplier for f in sweep.frequency_hz))


def driver_refusals(sweep: Sweep, hardware: ReceiverHardware) -> list[str]:
    driver = hardware.driver_class
    if sweep.setup not in driver.setups:
        return [
            f"receiver.setup: the {hardware.driver} driver cannot {sweep.setup} a set-up. "
            f'Use "{driver.setups[-1]}"'
        ]
    refusals = driver.refusals(for_driver(sweep, hardware), hardware.options)
    return [f"receiver: {refusal}" for refusal in refusals]


def reading_time_s(sweep: Sweep, hardware: ReceiverHardware) -> float:
    return sweep.averages * (sweep.duration_s + hardware.sweep_overhead_s)


def sweep_problems(setup: Setup, sweep: Sweep) -> list[str]:
    hardware = setup.range.receiver
    problems = []
    lowest, highest = hardware.min_frequency_hz, hardware.max_frequency_hz
    if outside := [f for f in sweep.frequency_hz if not lowest <= f <= highest]:
        problems.append(
            f"scan.frequencies: {format_frequency(outside[-1])} is outside the receiver's limits. "
            f"Stay within {format_frequency(lowest)} to {format_frequency(highest)}"
        )
    power = sweep.power_dbm
    if power is not None and not hardware.min_power_dbm <= power <= hardware.max_power_dbm:
        problems.append(
            f"receiver.power: {power:g} dBm is outside the receiver's limits. "
            f"Stay within {hardware.min_power_dbm:g} to {hardware.max_power_dbm:g} dBm"
        )
    if setup.job.ports and setup.job.receiver.parameter:
        problems.append("receiver.parameter: the states of [beams] name these. Remove it")
    if setup.job.ports and setup.range.dual_port:
        problems.append(
            "beams: several ports of the antenna cannot be read with a dual-port probe. "
            "Use a range file with no [dual_port], or make a job for each port"
        )
    if len(setup.job.ports) > 1 and setup.job.processing.gain:
        problems.append(
            "processing.gain: each port has a cable of its own, and one calibration would be "
            "wrong for the rest. Remove it, and give `nfrange transform --state` each port's"
        )
    if setup.range.dual_port:
        if setup.job.receiver.parameter:
            problems.append("receiver.parameter: the range's [dual_port] names these. Remove it")
        known = [entry.frequency_hz for entry in setup.range.dual_port.balance]
        if known and not min(known) <= sweep.frequency_hz[0] <= sweep.frequency_hz[-1] <= max(
            known
        ):
            problems.append(
                "scan.frequencies: reach beyond the range's dual_port.balance. Extend that table"
            )
    return problems + driver_refusals(sweep, hardware)


def compare_read_back(asked: Sweep, got: Sweep, hardware: ReceiverHardware) -> list[Notice]:
    """Notes on the settings that were rounded. An InstrumentError for any that will not do."""
    if asked.frequency_hz and len(got.frequency_hz) != len(asked.frequency_hz):
        raise InstrumentError(
            f"receiver: took {len(got.frequency_hz)} of {len(asked.frequency_hz)} frequencies. "
            "Ask for a number that it supports"
        )
    for wanted, actual in zip(asked.frequency_hz, got.frequency_hz, strict=False):
        if not abs(actual - wanted) <= _FREQUENCY_TOLERANCE * wanted:
            raise InstrumentError(
                f"receiver: set {format_frequency(actual)} in place of {format_frequency(wanted)}. "
                "Ask for a frequency that it has, and check the limits in the range file"
            )
    if got.power_dbm is not None and got.power_dbm > hardware.max_power_dbm + 0.05:
        raise InstrumentError(
            f"receiver: set {got.power_dbm:g} dBm, above the range's max_power. "
            "Ask for a power that it has, or add a pad and raise max_power"
        )
    settings = (
        ("IF bandwidth", "Hz", asked.if_bandwidth_hz, got.if_bandwidth_hz),
        ("power", "dBm", asked.power_dbm, got.power_dbm),
        ("averaging", "sweeps", asked.averages, got.averages),
    )
    return [
        Notice(
            Code.RECEIVER_SETTING,
            f"the receiver set its {name} to {actual:g} {unit} in place of {wanted:g} {unit}",
        )
        for name, unit, wanted, actual in settings
        if wanted is not None and actual is not None and abs(actual - wanted) > 0.006
    ]
