"""A fit or a chain in plain words, for a terminal or a notebook."""

from typing import Any

import numpy as np
from astropy.table import Table

from ksint_fit.results.printing import Report, noise_in_words, rounded

#: Autocorrelation times that a converged chain spans.
LENGTHS_NEEDED = 50

_CAUTIONS = {
    "no transit": "The model started with no transit, so b was moved onto the star; start from a "
    "smaller b.",
    "lost transit": "The fit moved the transit off the data; start closer, or bound t0, b and rp.",
    "partial": "A transit is partial, so its baseline and depth are poorly known.",
    "gappy": "A transit has gaps.",
    "poor fit": "The fit leaves more noise than expected; check the model, or let compare find "
    "the spots.",
    "wrong depth": "A transit's depth is far from the model's; check t0, period and rp.",
    "wrong time": "A transit is too far from the ephemeris for its time shift to mend; free t0.",
    "unsettled": "The fit was still improving when it stopped; raise max_steps, or fit "
    "result.model again.",
    "not crossed": "No planet crosses {spots} in the fitted data; start nearer the bump, or let "
    "compare find the spots.",
    "unconstrained": "The data do not constrain {names}.",
    "at bound": "At a bound: {names}.",
}


def caution(result: Any, flag: str) -> str:
    """What a flag means, and what to do about it."""
    table = result.table
    if flag != "not converged":
        names, spots = (
            table["parameter"][table["flag"] == flag],
            result._record.get("uncrossed", ()),
        )
        return _CAUTIONS[flag].format(names=", ".join(names), spots=", ".join(spots))
    slowest = table[np.argmax(table["tau"])]
    lengths = (result.n_steps - result.burn_in) / slowest["tau"]
    if lengths < LENGTHS_NEEDED:
        cause = (
            f"it spans {lengths:.0f} autocorrelation times of {slowest['parameter']}, and "
            f"{LENGTHS_NEEDED} are needed"
        )
    else:
        cause = f"its walkers still drift or disagree (R-hat {max(table['r_hat']):.2f})"
    return (
        f"The chain has not converged: {cause}; raise max_steps, or narrow the model with bounds "
        "or priors."
    )


def _heading(result: Any) -> str:
    count = len(result.windows)
    if result._record["whole"]:
        what = "the whole light curve"
    elif count == 1:
        when = f"{(result.time_format or '').upper()} {result.windows['time'][0]:.4f}".strip()
        what = f"the transit at {when}"
    else:
        what = f"{count} transits"
    name = f" of {result.model.name}" if result.model.name else ""
    if result._kind == "fit":
        return f"Fit{name} to {what}"
    state = "converged" if result.converged else "NOT converged"
    return f"Posterior{name} from {what}: {state} after {result.n_steps} steps"


def _footnote(result: Any) -> str:
    masked = result.data["masked"]
    words = (
        f"chi2 = {result.chi2:.1f} for {np.sum(~masked)} points ({np.sum(masked)} masked) and "
        f"{result.n_params} parameters. {noise_in_words(result.noise)}"
    )
    if result._kind == "sample":
        words += f". {len(result.samples)} draws, seed {result.seed}"
    return " ".join([f"{words}.", *(caution(result, flag) for flag in result.flags)])


def report(result: Any) -> Report:
    """The parameters, each to the second digit of its error, and what needs attention."""
    rows = []
    for entry in result.table:
        value, error = entry["value"], entry["value_err"]
        row = {"parameter": entry["parameter"], "value": rounded(value, error)}
        if result._kind == "fit":
            row["value_err"] = rounded(error, error)
        else:
            ends = (rounded(entry[f"value_{e}"] - value, error, "+") for e in ("lower", "upper"))
            row |= {"68% interval": " ".join(ends), "tau": f"{entry['tau']:.0f}"}
        rows.append(row | {"flag": entry["flag"]})
    if not rows:
        return Report(_heading(result), ["No parameter is free."], [], _footnote(result))
    return Report(_heading(result), [], [Table(rows)], _footnote(result))
