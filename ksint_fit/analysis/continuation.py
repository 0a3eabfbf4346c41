"""What a hypothesis's model carries, so that `sample` continues the posterior of `compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ksint_fit.engine import Layout
from ksint_fit.probability.noise import Noise
from ksint_fit.probability.problem import Problem
from ksint_fit.probability.settings import CARRIED, Settings
from ksint_fit.probability.shape import LEAST_B, Shape, SystemPrior
from ksint_fit.probability.windows import Window
from ksint_fit.results.storage import plain

_REASONS = ("outlier", "flare")


def describe_analysis(
    settings: Settings,
    windows: Sequence[Window],
    parameters: np.ndarray,
    layout: Layout,
) -> dict[str, Any]:
    """In JSON's types. The system's prior is relative to ``parameters``, and so follows them."""
    analysis = {
        name: getattr(settings, name) for name in CARRIED if getattr(settings, name) is not None
    }
    bands = []
    for window in windows:
        entry: dict[str, Any] = {"band": window.band, "noise": vars(window.noise)}
        rows = window.samples.row
        entry |= {"rows": rows[[0, -1]], "mean_flux": window.samples.flux.mean()}
        entry |= {reason: rows[window.reasons == reason] for reason in _REASONS}
        if window.flare_rates is not None:
            entry["flare_rates"] = window.flare_rates
        if (prior := window.system) is not None and set(prior.names) <= set(layout.names):
            here = Shape(layout, prior.names).coordinates(window.vectors(layout, parameters)[None])
            entry |= {"names": prior.names, "mean": prior.mean - here, "root": prior.root}
            entry["limb_offset"] = window.limb_offset
        bands.append(entry)
    return plain(
        analysis | {"origin": "compare", "transit": windows[0].transit.key, "bands": bands}
    )


def continued(
    problem: Problem, parameters: np.ndarray, windows: list[Window], crossed: np.ndarray | None
) -> list[Window]:
    """``windows`` with the flares and the uncertain system of the comparison behind the model.

    None are added unless the windows are of that comparison's transit alone.
    """
    model, layout = problem.model, problem.layout
    entries = {entry["band"]: entry for entry in model._analysis.get("bands", ())}
    key = tuple(model._analysis.get("transit", ()))
    if not all(w.transits and w.transit.key == key and w.band in entries for w in windows):
        return windows
    extended = []
    for window in windows:
        entry = entries[window.band]
        window = replace(_as_compared(problem, parameters, window, entry), crossed=crossed)
        if "flare_rates" in entry:
            window = replace(window, flare_rates=np.array(entry["flare_rates"]))
        if "names" in entry:
            window = replace(window, limb_offset=np.array(entry["limb_offset"]))
            vector = window.vectors(layout, parameters)
            held = [
                i
                for i, name in enumerate(entry["names"])
                if model.fixed[name]
                and not model.tied[name]
                and (layout.kinds[name] != "b" or abs(vector[layout.index[name]]) >= LEAST_B / 2)
            ]
            names, root = [entry["names"][i] for i in held], np.array(entry["root"])[held]
            mean = Shape(layout, names).coordinates(vector[None]) + np.array(entry["mean"])[held]
            window = replace(
                window, system=SystemPrior(names, mean, np.linalg.cholesky(root @ root.T))
            )
        extended.append(window)
    return extended


def _as_compared(
    problem: Problem, parameters: np.ndarray, window: Window, entry: Mapping[str, Any]
) -> Window:
    """With the very span, masks and noise of the comparison, if data and settings are the same."""
    carried, (first, last) = problem.model._analysis, entry["rows"]
    if last >= len(problem.samples) or any(
        getattr(problem.settings, name) != carried.get(name) for name in CARRIED
    ):
        return window
    span = problem.samples.time[first], np.nextafter(problem.samples.time[last], np.inf)
    transits = [replace(transit, window=span) for transit in window.transits]
    for same in problem.windows(parameters, transits, [window.band], noise="given"):
        if np.isclose(same.samples.flux.mean(), entry["mean_flux"], rtol=1e-12, atol=0):
            reasons = np.full(len(same.reasons), "", dtype=same.reasons.dtype)
            for reason in _REASONS:
                reasons[np.isin(same.samples.row, entry[reason])] = reason
            return replace(same, reasons=reasons, noise=Noise(**entry["noise"]))
    return window
