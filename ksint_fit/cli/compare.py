"""Weigh no spot, one spot and several in one transit.

No starting spots are needed. The output folder gets spots.ecsv, hypotheses.ecsv, data.ecsv,
result.json and comparison.png.
"""

import argparse
from pathlib import Path
from typing import Any

from ksint_fit.cli import console, options, outputs

FIGURE = "comparison.png"
FILES = (
    "spots.ecsv",
    "hypotheses.ecsv",
    "data.ecsv",
    "refinement.ecsv",
    "hypothesis*_*.ecsv",
    FIGURE,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_light_curve(parser)
    parser.add_argument(
        "--transit",
        type=options.number,
        metavar="TIME",
        help="a time near the wanted transit, if there are several",
    )
    options.add_system(parser)
    options.add_comparison(parser)
    outputs.add_folder(parser, "ksint-compare")


def run(args: argparse.Namespace) -> console.Outcome:
    with outputs.result_folder(args, "comparison", FILES) as folder:
        from ksint_fit.analysis.comparison import compare

        model, lc = options.load_inputs(args, folder)
        result = compare(
            model,
            lc,
            transit=args.transit,
            progress=console.progress(args),
            **options.comparison_options(args),
        )
        return report(result, folder, options.all_simulated(args), args.system)


def report(result: Any, folder: Path, simulated: bool, system: Path) -> console.Outcome:
    """Save a comparison with its figure, and describe it."""
    result.write(folder)
    outputs.use_file_backend()
    label = outputs.SIMULATED * simulated
    figure = result.plot(title=f"{label}Best hypothesis: {result.best}")
    picture = outputs.save_figure(figure, folder / FIGURE)
    names: tuple[str, ...] = (
        "best",
        "verdict",
        "flags",
        "method",
        "seed",
        "transit_time",
        "time_format",
        "spots",
    )
    names += ("refinement", "regressors", "steps")
    record = {name: getattr(result, name) for name in names} | {"hypotheses": result.table}
    record |= {"simulated": simulated, "system": system, "output": folder, "figures": [picture]}
    return console.Outcome(f"{label}{result}\n\nTables: {folder}\nFigure: {picture}", record)
