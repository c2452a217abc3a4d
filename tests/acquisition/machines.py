"""A simulated range that commands are given to, one after another, as if it were a real one."""

import contextlib

from nfrange.acquisition import position
from nfrange.acquisition.control import Control
from nfrange.acquisition.station import Station
from nfrange.runs import commission
from nfrange.runs.prepare import prepare
from nfrange.runs.wiring import virtual_wiring
from nfrange_simulators.loopback import SimulatedPort
from tests import instruments
from tests.jobs import write_job


class Machine:
    """A planar range on this driver, with these changes to its file."""

    def __init__(self, folder, driver, *changes, faults=()):
        range_ = instruments.combine(instruments.positioner(driver, "planar"), *changes)
        prepared = prepare(write_job(folder, range_=range_, simulation={"faults": list(faults)}))
        self.range, self.sweep = prepared.setup.range, prepared.plan.sweep
        self.bench = prepared.simulate()
        self.timeline = self.bench.timeline
        self.device = self.device_of("chi")

    def device_of(self, axis):
        return self.bench.devices[self.range.axes.present()[axis].controller]

    @contextlib.contextmanager
    def station(self, connect=True):
        with Station(self.range, virtual_wiring(self.bench, Control()), retries=5) as station:
            station.simulated = False  # so that nothing is taken to start homed
            if connect:
                station.connect(receiver=False)
            yield station

    def check(self):
        with self.station(connect=False) as station:
            return commission.check_station(station, self.sweep)

    def homed(self):
        with self.station() as station:
            return {name for name in station.rig.axes if station.is_homed(name)}

    def home(self, *names):
        with self.station() as station:
            position.home(station, names or list(station.rig.axes))

    def trust(self, *names):
        with self.station() as station:
            position.trust(station, names)

    def jog(self, name, to=None, by=None):
        with self.station() as station:
            commission.move_axes(station, {name: by if to is None else to}, relative=to is None)

    def begin_scan(self):
        with self.station() as station:
            position.establish_position(station, None, {}, position.Recovery())

    def tell(self, text, wait_s=1.0):
        """Send this to the controller, as another program would."""
        SimulatedPort(self.device).send(text.encode())
        self.wait(wait_s)

    def wait(self, seconds):
        self.timeline.run_until(self.timeline.now + seconds)

    def where(self):
        axes = self.bench.axes.items()
        return {name: float(axis.true_position([self.timeline.now])[0]) for name, axis in axes}


def at(name, time_s, device=None, **more):
    return {"name": name, "at": f"{time_s} s", **({"device": device} if device else {}), **more}
