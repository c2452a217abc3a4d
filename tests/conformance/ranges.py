"""A range file for each of our drivers, with the name of its instrument."""

from nfrange.runs.job import example
from tests import instruments
from tests.jobs import write_job

DRIVERS = (*instruments.POSITIONERS, "manual", *instruments.RECEIVERS)


def range_with(driver, folder, *changes):
    if driver == "manual":
        return example("low-cost") / "range.toml", "operator"
    if driver in instruments.RECEIVERS:
        band = {"receiver": {"max_frequency": "3 GHz"}}
        own, name = instruments.combine(instruments.receiver(driver), band), "receiver"
    else:
        own = instruments.positioner(driver, "cylindrical")
        name = {"galil": "galil", "ets-2090": "phi"}.get(driver, "main")
    job = write_job(folder, "cylindrical", instruments.combine(own, *changes))
    return job.with_name("range.toml"), name


def failures(checks):
    """What each check that fails raised, by its name."""
    found = {}
    for check in checks:
        try:
            check()
        except Exception as error:
            found[str(check)] = repr(error)
    return found
