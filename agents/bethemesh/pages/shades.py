"""The colour of a rate, which is the same on every page and in every figure."""

from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from bethemesh.analysis.arrays import Floats

# Lightness falls all the way, so the order survives colour blindness and a grey printer.
RAMP = ("#a9dfb4", "#4cbfad", "#2b90b3", "#2c5aa0", "#2a2463")
NO_RATE = "#ffffff"

_STOPS = np.array([list(bytes.fromhex(color[1:])) for color in RAMP])


class Scale(NamedTuple):
    """The rates of the lightest colour and of the darkest."""

    low: float = 0.0
    top: float = 1.0

    @classmethod
    def of(cls, rates: Floats) -> "Scale":
        """Span these rates, so that close ones differ in colour, but not those within a few %."""
        highest = float(np.fmax.reduce(rates, initial=0.0))
        if highest < 1e-300:
            return cls()
        lowest = min(float(np.nanmin(rates)), 0.95 * highest)
        unit = 10.0 ** floor(log10(highest - lowest))
        ends = floor(lowest / unit + 1e-9), ceil(highest / unit - 1e-9)
        return cls(*(float(f"{end * unit:.6g}") for end in ends))

    def levels(self, rates: Floats) -> Floats:
        """Return where each rate lies, from 0 for the lightest colour to 1 for the darkest."""
        return (np.nan_to_num(rates) - self.low) / (self.top - self.low)

    def shades(self, rates: Floats) -> list[str]:
        """Return each rate's colour. NaN is a link without one."""
        levels, steps = self.levels(rates), np.linspace(0, 1, len(RAMP))
        red, green, blue = (np.interp(levels, steps, c).round().astype(int) for c in _STOPS.T)
        codes = (red << 16 | green << 8 | blue).tolist()
        absent = np.isnan(rates).tolist()
        return [NO_RATE if gone else f"#{c:06x}" for c, gone in zip(codes, absent, strict=True)]
