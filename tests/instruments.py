"""Changes to the example ranges that put each driver in place of the Galil or the PNA."""

AXES = {
    "planar": ("x", "y", "chi"),
    "cylindrical": ("z", "phi", "chi"),
    "spherical": ("theta", "phi", "chi"),
}
POSITIONERS = ("galil", "grbl", "grblhal", "newport-esp", "ets-2090", "ets-emcenter", "rotctld")
POSITIONERS += ("fluidnc", "marlin", "zaber")
TRIGGERED = ("keysight-pna", "keysight-ena", "rohde-schwarz")
RECEIVERS = (
    *TRIGGERED,
    "copper-mountain",
    "librevna",
    "nanovna",
    "nanovna-v2",
    "anritsu",
    "hp-8753",
)
MANUAL_CHI = {
    "controllers": {"hand": {"driver": "manual", "address": "terminal"}},
    "axes": {"chi": {"controller": "hand", "channel": "probe", "scale": "1 deg/deg"}},
}

_CHANNELS = {
    "fluidnc": ("X", "Y", "A"),
    "grbl": ("X", "Y", "Z"),
    "grblhal": ("X", "Y", "A"),
    "marlin": ("X", "Y", "Z"),
    "zaber": ("1", "2.1", "2.2"),
    "newport-esp": ("1", "2", "3"),
    "ets-emcenter": ("1A", "1B", "2A"),
}


def positioner(driver, geometry):
    """A 2090 has an address for each axis. A rotator takes one rotary axis, beside the Galil."""
    if driver == "galil":
        return {}
    controllers, axes = {"galil": None}, {}
    for number, name in enumerate(AXES[geometry]):
        rotary = name not in "xyz"
        axis = {"scale": "1 deg/deg" if rotary else "1 mm/mm"}
        if driver == "zaber":
            axis = {}  # in counts, as on the Galil
        if driver.startswith("ets"):
            axis["scale"] = "1 deg/deg" if rotary else "1 cm/cm"
            axis["tolerance"] = "0.1 deg" if rotary else "1 mm"
        if driver == "rotctld":
            if name != ("chi" if geometry == "planar" else "phi"):
                continue
            controllers.pop("galil")
            axis |= {"min": "-10 deg", "max": "370 deg", "tolerance": "0.1 deg"}
        controller = name if driver == "ets-2090" else "main"
        controllers[controller] = {"driver": driver, "address": f"tcp://127.0.0.1:{4000 + number}"}
        if driver == "grbl":
            controllers[controller]["options"] = {"homing_cycle": list(_CHANNELS[driver])}
        channel = _CHANNELS[driver][number] if driver in _CHANNELS else "az"
        axes[name] = axis | {"controller": controller, "channel": channel}
    return {"controllers": controllers, "axes": axes, "receiver": {"trigger_from": None}}


def receiver(driver):
    if driver == "keysight-pna":
        return {}
    return {"receiver": {"driver": driver, "options": None, "max_frequency": "6 GHz"}}


def combine(*changes):
    """Unlike `merged`, this keeps the Nones that remove keys."""
    result = {}
    for change in changes:
        for key, value in change.items():
            both = isinstance(value, dict) and isinstance(result.get(key), dict)
            result[key] = combine(result[key], value) if both else value
    return result
