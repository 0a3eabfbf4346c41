"""What a survey keeps of each transit, and the tables made of those records.

A record holds JSON's types only, so it is the same from a worker as from a file.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Column, Table

from ksint_fit import __version__, engine
from ksint_fit.analysis.jobs import Job
from ksint_fit.analysis.weighing import weigh_job
from ksint_fit.modeling import epochs
from ksint_fit.results.comparisons import ComparisonResult, HypothesisResult
from ksint_fit.results.storage import plain
from ksint_fit.results.tables import QUANTITIES

Record: TypeAlias = dict[str, Any]
#: A column's type, unit and printed format.
Style: TypeAlias = tuple[type, str | None, str | None]

#: The data do not choose a side of the chord while each has at least this probability.
LEAST_MIRROR_PROBABILITY = 0.05

_TEXT: Style = (str, None, None)
_COUNT: Style = (int, None, None)
_FLAG: Style = (bool, None, None)
_ANGLE: Style = (float, "deg", ".1f")
_WHICH = {"target": _TEXT, "planet": _COUNT, "epoch": _COUNT}
_MISSING = {str: "", int: 0, float: np.nan, bool: False}


def _number(style: str | None, unit: str | None = None) -> Style:
    return float, unit, style


COLUMNS: dict[str, dict[str, Style]] = {
    "transits": _WHICH
    | {"time": _number(".5f"), "status": _TEXT, "best": _TEXT}
    | {"n_spots": _COUNT, "n_secure": _COUNT, "log_bayes_factor": _number(".1f")}
    | {"probability": _number(".2f"), "log_evidence": _number(".2f")}
    | {"log_evidence_err": _number(".2f"), "bic": _number(".1f"), "chi2": _number(".1f")}
    | {"n_points": _COUNT, "n_masked": _COUNT, "coverage": _number(".2f")}
    | {"white_scale": _number(".2f"), "noise_sigma": _number(".2g")}
    | {"noise_timescale": _number(".3g", "d"), "noise_ratio": _number(".2f")}
    | {"depth_scale": _number(".3f"), "time_shift": _number(".5f", "d")}
    | {"flags": _TEXT, "reason": _TEXT, "seed": _COUNT, "verdict": _TEXT},
    "spots": _WHICH
    | {"transit_time": _number(".5f"), "spot": _TEXT}
    | {
        f"{name}{end}": _number(style, unit)
        for name, (unit, style) in QUANTITIES.items()
        for end in ("", "_lower", "_upper")
    }
    | {"lon_transit": _ANGLE, "ambiguous": _FLAG, "probability_above": _number(".2f")}
    | {f"{name}_{side}": _ANGLE for side in ("above", "below") for name in ("lat", "lon")}
    | {"snr": _number(".1f"), "log_bayes_factor": _number(".1f")}
    | {"flare_like": _FLAG, "secure": _FLAG},
    "hypotheses": _WHICH
    | {"hypothesis": _TEXT, "n_params": _COUNT, "chi2": _number(".1f"), "bic": _number(".1f")}
    | {"log_evidence": _number(".2f"), "log_evidence_err": _number(".2f")}
    | {"probability": _number(".3g")},
    "data": _WHICH
    | {name: _number(None) for name in ("time", "flux", "flux_err", "unspotted", "model")}
    | {"masked": _FLAG},
}


def answer(job: Job, seed: int, version: str) -> Record:
    """Judge one transit. This is what a worker runs.

    A failure of the transit's own is returned. Trouble with the worker is raised, to be retried.
    """
    if version != __version__:
        raise ImportError(f"a worker has ksint_fit {__version__}; install {version} on all")
    try:
        return _summarise(job, weigh_job(job, seed))
    except (MemoryError, OSError, ImportError):
        raise
    except Exception as error:
        return unjudged("failed", explain(error))


def unjudged(status: str, reason: str) -> Record:
    """The record of a transit without a verdict."""
    return {"transit": {"status": status, "reason": reason}}


def explain(error: BaseException) -> str:
    """An exception in one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].removesuffix(":")


def _summarise(job: Job, result: ComparisonResult) -> Record:
    best, data, noise = result[result.best], result.data, result.noise
    spots = {name: np.array(result.spots[name]) for name in result.spots.colnames}
    spots["ambiguous"] = np.abs(spots["probability_above"] - 0.5) < 0.5 - LEAST_MIRROR_PROBABILITY
    spots["transit_time"] = np.full(len(result.spots), result.transit_time)
    spots["lon_transit"] = np.array([_facing(job, best.samples, name) for name in spots["spot"]])
    spotted, spotless = (
        max((result[n]._score for n in result if bool(len(result[n].spots)) == has), default=np.nan)
        for has in (True, False)
    )
    transit = {
        "status": "done",
        "best": result.best,
        "n_spots": len(result.spots),
        "n_secure": np.sum(spots["secure"]),
        "log_bayes_factor": spotted - spotless,
        "probability": result.table["probability"][list(result).index(result.best)],
        "n_points": np.sum(~data["masked"]),
        "n_masked": np.sum(data["masked"]),
        "white_scale": noise["white_scale"],
        "noise_sigma": noise["sigma"],
        "noise_timescale": noise["timescale"] if noise["sigma"] else np.nan,
        "flags": ",".join(result.flags),
        "verdict": result.verdict,
    }
    transit |= {name: getattr(best, name) for name in COLUMNS["transits"] if hasattr(best, name)}
    curves = {
        "time": data["time"],
        "flux": data["flux"] / best.baseline,
        "flux_err": data["flux_err"] / best.baseline,
        "unspotted": _unspotted(job, data, best),
        "model": best.flux / best.baseline,
        "masked": data["masked"],
    }
    hypotheses = {name: result.table[name] for name in result.table.colnames}
    return plain({"transit": transit, "spots": spots, "hypotheses": hypotheses, "data": curves})


def _facing(job: Job, draws: Table, spot: str) -> float:
    """A spot's median longitude from the meridian that faces us at mid-transit."""
    system = job.system
    turned = engine.geometry.rotation_angle(
        np.array(draws[f"{spot}_lat"]),
        job.transit.midpoint - system.t_ref,
        system.rotation_period.value,
        system.shear.value,
    )
    angles = np.exp(1j * np.radians(np.array(draws[f"{spot}_lon"]) + turned))
    centre = np.exp(1j * np.angle(angles.mean()))
    return float(np.degrees(np.angle(centre * np.exp(1j * np.median(np.angle(angles / centre))))))


def _unspotted(job: Job, data: Table, best: HypothesisResult) -> np.ndarray:
    model = epochs._converted(best.model, job.system.time_format)
    layout, parameters = model._layout, model._layout.without(model.parameters, "radius")
    if job.transit.planet in job.nuisance.shift:
        parameters[layout.orbit_index(job.transit.planet)] += best.time_shift
    parameters[layout.index["scale"]] = 1.0
    flux = engine.flux(layout, parameters, data["time"], data["exposure"])
    return 1 + best.depth_scale * (flux - 1)


def compact(record: Record) -> Record:
    """The record with arrays in place of its lists, which take four times the memory."""
    parts: Record = {
        part: {
            name: np.array(values, dtype=COLUMNS[part][name][0])
            for name, values in record[part].items()
            if name in COLUMNS[part]
        }
        for part in ("spots", "hypotheses", "data")
        if part in record
    }
    return {"transit": dict(record["transit"])} | parts


def gather(entries: Iterable[tuple[Mapping[str, Any], Record]]) -> dict[str, Table]:
    """The tables of a survey, from each transit's planned row and its compact record."""
    pieces: dict[str, dict[str, list[Any]]] = {
        part: {name: [np.zeros(0, style[0])] for name, style in columns.items()}
        for part, columns in COLUMNS.items()
    }
    for planned, record in entries:
        row = {**planned, **record["transit"]}
        for name, (kind, *_) in COLUMNS["transits"].items():
            pieces["transits"][name].append([kind(row.get(name, _MISSING[kind]))])
        for part in record.keys() - {"transit"}:
            size = len(next(iter(record[part].values())))
            for name, column in pieces[part].items():
                column.append(np.full(size, row[name]) if name in _WHICH else record[part][name])
    return {
        part: Table(
            [
                Column(np.concatenate(pieces[part][name]), name, unit=unit, format=style)
                for name, (_, unit, style) in columns.items()
            ],
            copy=False,
        )
        for part, columns in COLUMNS.items()
    }
