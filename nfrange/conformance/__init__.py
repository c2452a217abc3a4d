"""The checks that every driver must pass. See docs/adding-a-driver.md."""

from nfrange.conformance.report import replay
from nfrange.conformance.suite import on_hardware, on_simulator

__all__ = ["on_hardware", "on_simulator", "replay"]
