"""The tables of a rotation fit: its solutions, spots, links and curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from astropy.table import Column, Table, vstack

from ksint_fit.analysis.rotation.joint import FREQUENCY, OBLIQUITY, JointFit, Solution
from ksint_fit.analysis.rotation.linking import Crossings, LinkMap
from ksint_fit.analysis.rotation.spins import (
    axis_gap,
    is_prograde,
    related_spins,
    same_period,
)
from ksint_fit.analysis.rotation.verdicts import RIVAL
from ksint_fit.engine import geometry
from ksint_fit.engine.layout import NODE, RADIUS, RP
from ksint_fit.modeling import SpottedTransit

#: A spot is seen in a transit if it is needed there by this many standard deviations.
SEEN = 3.0
_MOST_ALIKE = 4
# Degrees by which a fitted axis, or phase, may have left that of the alias it is named for.
_NEAR = 90.0

_STYLES = {
    "rotation_period": ("d", ".4f"),
    "rotation_period_err": ("d", ".4f"),
    **dict.fromkeys(("obliquity", "obliquity_err", "lat", "lon", "radius"), ("deg", ".1f")),
    **dict.fromkeys(("star_inclination", "star_inclination_err"), ("deg", ".1f")),
    **dict.fromkeys(("chi2", "delta_fit", "snr"), (None, ".1f")),
    **dict.fromkeys(("crossing_time", "survey_time"), (None, ".5f")),
    "contrast": (None, ".2f"),
}


def _table(rows: Sequence[tuple], **kinds: type) -> Table:
    table = Table()
    for i, (name, kind) in enumerate(kinds.items()):
        unit, style = _STYLES.get(name, (None, None))
        table[name] = Column(np.array([row[i] for row in rows], kind), unit=unit, format=style)
    return table


def _relation(fit: JointFit, spin: np.ndarray, best: np.ndarray, planet: int) -> str:
    for name, relative in related_spins(fit, best, planet):
        near = 360 * abs(spin[FREQUENCY] - relative[FREQUENCY]) * fit.span < _NEAR
        reach = axis_gap(relative, best) / 2 if name == "mirror" else _NEAR
        senses = (
            is_prograde(each[OBLIQUITY], fit.orbits[planet, NODE]) for each in (spin, relative)
        )
        near &= "alias" not in name or len(set(senses)) == 1
        if near and axis_gap(spin, relative) < reach:
            return name
    return "other axis" if same_period(fit, spin, best) else "other period"


def solutions_table(fit: JointFit, found: Sequence[Solution], planet: int) -> Table:
    """A row for the best solution, for its rivals and for the best of each other kind."""
    rows: list[tuple] = []
    excess = max(fit.reduced_chi2(found[0]), 1.0) if found else 1.0
    for star in found:
        kind = _relation(fit, star.spin, found[0].spin, planet) if rows else "best"
        delta = (star.cost - found[0].cost) / excess
        alike = [row for row in rows if row[0] == kind]
        repeat = any(abs(row[1] * star.spin[FREQUENCY] - 1) < 0.02 for row in alike)
        if len(alike) >= _MOST_ALIKE or (repeat and delta >= RIVAL):
            continue
        (frequency, tilt, obliquity), errors = star.spin, fit.spin_errors(star)
        period = 1 / frequency, errors[0] / frequency**2
        axis = obliquity, min(errors[2], 180.0), tilt, min(errors[1], 90.0)
        chi2 = sum(part @ part for part in fit.parts(star))
        rows.append((kind, *period, *axis, len(star.spots), chi2, delta))
    names = ("rotation_period", "obliquity", "star_inclination")
    errors_too = {f"{name}{end}": float for name in names for end in ("", "_err")}
    return _table(rows, solution=str, **errors_too, n_spots=int, chi2=float, delta_fit=float)


def links_table(fit: JointFit, star: Solution, crossings: Crossings) -> Table:
    """A row for each transit in which each spot is seen."""
    layout, full = fit.scene(star)
    misfits = np.array([part @ part for part in fit.parts(star)])
    excess, rows = max(fit.reduced_chi2(star), 1.0), []
    for spot, radius in enumerate(np.radians(star.spots[:, RADIUS])):
        without = fit.parts(replace(star, spots=np.delete(star.spots, spot, axis=0)))
        gains = (np.array([part @ part for part in without]) - misfits) / excess
        for transit, gain in zip(fit.transits, gains, strict=False):
            if gain < SEEN**2:
                continue
            orbit = layout.orbits(full)[transit.planet]
            own = crossings.time[crossings.planet == transit.planet]
            own = own[(own > transit.start) & (own < transit.end)]
            time = np.r_[own, np.linspace(transit.start, transit.end, 401)]
            centres = geometry.spot_centres(layout, full, time)[:, spot]
            apart = np.hypot(*(geometry.planet_position(orbit, time) - centres).T[:2])
            touching = (apart < orbit[RP] + radius) & (centres[:, 2] > -radius)
            if touching.any():
                nearest = np.argmin(apart[: len(own)]) if touching[: len(own)].any() else None
                times = time[np.argmin(apart)], np.nan if nearest is None else own[nearest]
                rows.append((spot + 1, transit.planet + 1, transit.epoch, *times, np.sqrt(gain)))
    dates = {"crossing_time": float, "survey_time": float}
    return _table(rows, spot=int, planet=int, epoch=int, **dates, snr=float)


def spots_table(model: SpottedTransit, links: Table) -> Table:
    """A row for each spot, with the number of transits in which it is seen."""
    sizes = dict.fromkeys(("lat", "lon", "radius", "contrast"), float)
    rows = [
        (n, *(getattr(spot, name) for name in sizes), np.sum(links["spot"] == n))
        for n, spot in enumerate(model.spots, 1)
    ]
    return _table(rows, spot=int, **sizes, n_transits=int)


def data_table(fit: JointFit, star: Solution) -> Table:
    """The fitted data and curves. ``planet`` is 0 for the modulation."""
    bare, tables = fit.scene(replace(star, spots=star.spots[:0])), []
    for number, term in enumerate(fit.terms):
        window, samples = term.window, term.window.samples
        between = number >= len(fit.transits)
        transit = fit.transits[0 if between else number]
        columns = {
            "planet": np.full(len(samples), 0 if between else transit.planet + 1),
            "epoch": np.full(len(samples), 0 if between else transit.epoch),
            "transit_time": np.full(len(samples), np.nan if between else transit.midpoint),
            "time": samples.time,
            "flux": samples.flux,
            "flux_err": samples.error,
            "model": term.curve(*fit.scene(star)).flux,
            "unspotted": term.curve(*bare).flux,
        }
        tables.append(Table(columns)[window.used])
    return vstack(tables)


def periodogram_table(links: LinkMap, node: float) -> Table:
    """The best link score of each trial period, for prograde and for retrograde spin."""
    score, prograde = links.score.max(axis=1), is_prograde(links.obliquities, node)
    return Table(
        {
            "rotation_period": Column(1 / links.frequencies, unit="d"),
            "prograde": score[:, prograde].max(axis=1),
            "retrograde": score[:, ~prograde].max(axis=1),
        }
    )
