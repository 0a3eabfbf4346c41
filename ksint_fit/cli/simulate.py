"""Write a simulated light curve of a system.

The table says that it is simulated, and 'fit' and 'compare' read it as it is. The true system is
saved beside it, unless that is the --system file unchanged.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ksint_fit.cli import console, options, outputs

if TYPE_CHECKING:
    from ksint_fit.modeling import SpottedTransit

_DEFAULT_NAME = "simulated.ecsv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the system").add_argument
    add("--system", type=Path, metavar="FILE", help="a TOML system file (default: the demo's)")
    options.add_spots(add)
    add = parser.add_argument_group("the observations").add_argument
    add("--transits", type=options.count, metavar="N", help="how many, from t0 on (default: 1)")
    add("--start", type=options.number, metavar="TIME", help="observe without a break from here")
    add("--stop", type=options.number, metavar="TIME", help="until here; both counted like t0")
    add("--cadence", type=options.duration, default=1 / 1440, metavar="TIME", help="default: 1min")
    add(
        "--exposure",
        type=options.duration,
        metavar="TIME",
        help="default: the system's, or else the cadence",
    )
    add("--noise", type=options.number, default=100.0, metavar="PPM", help="white (default: 100)")
    add("--seed", type=options.count, metavar="N", help="of the noise (default: drawn and saved)")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        type=outputs.path,
        default=Path(_DEFAULT_NAME),
        metavar="FILE",
        help="an .ecsv, .csv, .tsv or .txt table, or a folder for it (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace a file that is not a simulation")


def run(args: argparse.Namespace) -> console.Outcome:
    from ksint_fit.cli import simulation
    from ksint_fit.modeling import load_model
    from ksint_fit.results.storage import resolve_seed

    if args.noise < 0:
        raise ValueError(f"--noise is in ppm and cannot be negative; got {args.noise:g}")
    target = _target(args)
    model = simulation.example_system() if args.system is None else load_model(args.system)
    model = options.with_spots(model, args)
    time = _times(model, args)
    choices = (args.exposure, model.exposure, args.cadence)
    exposure = next(days for days in choices if days is not None)
    if not 0 <= exposure < 0.5:
        raise ValueError(
            f"--exposure (by default the cadence) must be from 0 to 0.5 days; got {exposure:g}. "
            "A bare number is days: write 2min or 60s"
        )
    seed = resolve_seed(args.seed)
    with outputs.writable(target.parent) as folder:
        simulation.write(simulation.observe(model, time, exposure, 1e-6 * args.noise, seed), target)
        system = args.system
        if system is None or args.spot:
            system = outputs.keep_system(model, folder, target.stem)
    return console.Outcome(
        f"Simulated {len(time)} samples with {args.noise:g} ppm of white noise (seed {seed}).\n"
        f"Table: {target}\nTrue system: {system}",
        {"simulated": True, "samples": len(time), "seed": seed, "output": target, "system": system},
    )


def _target(args: argparse.Namespace) -> Path:
    from ksint_fit.cli import simulation

    target = args.output
    if target.is_dir() or not target.suffix:
        target /= _DEFAULT_NAME
    if target.suffix.lower() not in simulation.FORMATS:
        raise ValueError(f"--output {target} must end in one of {', '.join(simulation.FORMATS)}")
    if target.exists() and not (args.overwrite or simulation.is_simulated(target)):
        raise FileExistsError(
            f"{target} exists and is not a simulation; choose another --output, or add --overwrite"
        )
    return target


def _times(model: "SpottedTransit", args: argparse.Namespace) -> Any:
    from ksint_fit.cli import simulation

    if args.cadence <= 0:
        raise ValueError("--cadence must be above 0, as in 2min or 60s")
    if args.start is None and args.stop is None:
        if args.transits == 0:
            raise ValueError("--transits must be 1 or more")
        return simulation.transit_times(model, args.transits or 1, args.cadence)
    if args.start is None or args.stop is None or args.transits is not None:
        raise ValueError("give both --start and --stop, or else --transits")
    return simulation.regular_times(args.start, args.stop, args.cadence)
