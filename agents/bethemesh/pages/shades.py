"""The colour of a rate, which is the same on every page and in every figure."""

from math import ceil, floor, log10

import numpy as np

from bethemesh.analysis.arrays import Floats

# Lightness falls all the way, so the order survives colour blindness and a grey printer.
RAMP = ("#a9dfb4", "#4cbfad", "#2b90b3", "#2c5aa0", "#2a2463")
NO_RATE = "#ffffff"

_STOPS = np.array([list(bytes.fromhex(color[1:])) for color in RAMP])


def scale_top(rates: Floats) -> float:
    """Return the rate of the darkest colour: the highest, rounded up to one digit."""
    highest = float(np.fmax.reduce(rates, initial=0.0))
    if highest < 1e-300:
        return 1.0
    unit = 10.0 ** floor(log10(highest))
    return float(f"{ceil(highest / unit - 1e-9) * unit:.1g}")


def shades(rates: Floats, top: float) -> list[str]:
    """Return each rate's colour. NaN is a link without one."""
    levels, steps = np.nan_to_num(rates) / top, np.linspace(0, 1, len(RAMP))
    red, green, blue = (np.interp(levels, steps, each).round().astype(int) for each in _STOPS.T)
    codes = (red << 16 | green << 8 | blue).tolist()
    absent = np.isnan(rates).tolist()
    return [NO_RATE if gone else f"#{code:06x}" for code, gone in zip(codes, absent, strict=True)]
