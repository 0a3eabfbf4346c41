"""A light curve as data sets, each one band of one instrument."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ksint_fit.data.transits import Samples


@dataclass(frozen=True, eq=False)
class DataSet:
    """Samples that share a passband and a noise. ``band`` is empty if the source names none."""

    band: str
    samples: Samples


def split_datasets(light_curve: Any, samples: Samples) -> list[DataSet]:
    """The data sets among the ``samples`` of a light curve, in order of first appearance."""
    if "band" not in light_curve.colnames:
        return [DataSet("", samples)]
    bands = np.asarray(light_curve["band"], dtype=str)
    first = np.sort(np.unique(bands, return_index=True)[1])
    return [DataSet(str(band), samples[bands == band]) for band in bands[first]]
