"""The X-band example of NBS Technical Note 667, as a parameter file."""

import tomlkit

from nfrange import worst_case
from tests.jobs import merged

X_BAND = {
    "frequency": "9.196 GHz",
    "antenna": {
        "area": "5000 cm^2",
        "width": "80 cm",
        "taper_factor": 3,
        "sidelobe": "-25 dB",
        "null_depth": "-30 dB",
        "lobe_imbalance": 0.01,
    },
    "scan": {"width": "160 cm", "valid_angle": "60 deg", "edge_level": "-45 dB"},
    "tolerances": {
        "xy": "0.2 mm",
        "z_systematic": "0.2 mm",
        "z_random": "0.1 mm",
        "phase": "1 deg",
        "nonlinearity": 0.002,
        "reflection": 0.001,
        "probe_and_input": "0.1 dB",
    },
}
BANDS = {"X": "9.196 GHz", "K": "18.392 GHz"}


def write_parameters(folder, **changes):
    path = folder / "parameters.toml"
    path.write_text(tomlkit.dumps(merged(X_BAND, changes)), encoding="utf-8")
    return path


def budget_of(folder, **changes):
    return worst_case(write_parameters(folder, **changes))
