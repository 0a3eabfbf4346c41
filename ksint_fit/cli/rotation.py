"""The ``--rotation`` step of the ``survey`` command."""

import argparse
from pathlib import Path
from typing import Any

from ksint_fit.cli import console, outputs

_REPORTED = ("rotation_period", "obliquity", "rotation_period_err", "obliquity_err")


def fit_rotations(
    args: argparse.Namespace, model: Any, lc: Any, survey: Any, folder: Path
) -> tuple[str, list[dict[str, Any]]]:
    """Fit and save each target's rotation. Returns the text, and an entry each for ``--json``."""
    from ksint_fit.analysis.rotation.fitting import fit_rotation

    text, entries = "", []
    for number, name in enumerate(survey, 1):
        text += f"\n\nRotation of {name}\n"
        try:
            result = fit_rotation(
                *((model[name], lc[name]) if args.target else (model, lc)),
                survey=survey[name],
                modulation=args.modulation,
                seed=survey.seed,
                trust_system=args.trust_system,
                steps=args.steps,
                progress=console.progress(args),
            )
        except ValueError as error:  # One unsuitable star must not cost the others their results.
            text += f"Not fitted: {error}"
            entries.append({"target": name, "error": str(error)})
            continue
        output = result.write(folder / (f"rotation-{number}" if args.target else "rotation"))
        if not args.no_report:
            outputs.use_file_backend()
            outputs.save_figure(result.plot(), output / "rotation.png")
        text += f"{result}\n\nRotation tables: {output}"
        entry = {key: getattr(result, key) for key in (*_REPORTED, "flags", "verdict", "solutions")}
        entries.append({"target": name, **entry, "output": output})
    return text, entries
