"""What may have to be said of a fit."""

import math

from nfrange.data.notice import Code, Notice
from nfrange.physics import amplitude, amplitude_db

# Relative to the samples' rms: a misfit that is remarked, and one that leaves nothing to rely on.
POOR, _FAILED = amplitude(-32), amplitude(-10)

UNSUPPORTED = Notice(
    Code.STRONG_RIM,
    "Over a fifth of the fitted power lies in directions that the samples do not support, so the "
    "directivity is in doubt. Scan farther round the antenna, and check its box.",
)
OUTSIDE = Notice(
    Code.FIELD_OUTSIDE,
    "Part of the field comes from outside the antenna's box, and was fitted with sources beyond "
    "it. Give a box that holds the antenna's whole body and its mount.",
)
FIXTURE_NEAR = Notice(
    Code.FIXTURE_NEAR,
    "The fixture's box is within a wavelength of the antenna's, so their currents cannot be "
    "told apart, and the pattern may be far wrong. Leave a gap between the boxes if you can.",
)
INVENTED = Notice(
    Code.FIT_FAILED,
    "The antenna's box is too small for the samples: the fit needs currents that radiate where the "
    "probe has not been, so the pattern and the directivity may be far wrong. Give a larger box.",
)
BARE = Notice(
    Code.FIT_POOR,
    "The samples barely determine the field, and none are to spare for testing the fit. Errors may "
    "reach -25 dB. Add samples, or give a tighter box.",
)
_CAUSES = (
    "The likely causes are an antenna or a fixture that is larger than declared, echoes, noise, "
    "wrong poses, or the wrong probe."
)
UNDETERMINED = Notice(
    Code.UNDERSAMPLED,
    "The scan is undersampled: its poses determine few of the directions that they see, or none. "
    "Add samples between them, with the probe in two rotations, or give a tighter box.",
)
UNCONVERGED = Notice(
    Code.FIT_UNCONVERGED,
    "The fit did not converge, so the pattern is not reliable. Check the poses and the antenna's "
    "size, and fill the gaps between the samples.",
)


def of_misfit(misfit: float) -> list[Notice]:
    if misfit <= POOR:
        return []
    if misfit > _FAILED:
        text = f"No antenna of this size explains the samples, so the pattern is wrong. {_CAUSES}"
        return [Notice(Code.FIT_FAILED, text)]
    # Rounded to 5 dB, so that a band's frequencies share one message.
    level_db = 5 * math.ceil(float(amplitude_db(misfit)) / 5)
    text = (
        f"The fit leaves {level_db - 5} to {level_db} dB of the samples' power unexplained, and "
        f"errors may reach that level. {_CAUSES}"
    )
    return [Notice(Code.FIT_POOR, text)]
