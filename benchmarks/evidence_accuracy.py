"""Check ln Z against brute-force integration and dynesty, and its error against its scatter."""

import numpy as np
from evidence_cases import collect, parser, show, transit
from scipy.special import logsumexp
from scipy.stats import qmc

from ksint_fit import Spot, compare
from ksint_fit.analysis.targets import Target
from ksint_fit.analysis.weighing import Comparison
from ksint_fit.engine.geometry import sky_to_surface


def integrate_one_spot(model, lc, log2_points):
    """ln Z of one spot over a Sobol net and a contrast grid. It shares only the likelihood."""
    maker = Target(model, lc)
    job = maker.job(maker.observed[0])
    spotted = job.system._with_spots([Spot(0, 0, 5, 0.5)])
    spotted.rotation_period = None
    likelihood = Comparison(job, 0).likelihood.for_layout(spotted._layout)
    first = spotted.param_names.index("spot1_lat")
    edges = np.arcsin(-model.b.value + model.rp.value * np.array([-1, 1]))
    contrasts = (np.arange(200) + 0.5) / 200
    # Residuals are all but linear in contrast, so a parabola through three values is exact enough.
    knots = np.array([0.0, 0.5, 1.0])
    lagrange = np.vander(contrasts, 3) @ np.linalg.inv(np.vander(knots, 3))
    totals = []
    for cube in qmc.Sobol(3, seed=1).random_base2(log2_points).reshape(-1, 1024, 3):
        radius = np.radians(45.0 ** cube[:, 0])
        low, high = np.sin(edges[0] - radius), np.sin(edges[1] + radius)
        y, angle = low + cube[:, 1] * (high - low), np.pi * (cube[:, 2] - 0.5)
        sky = np.c_[np.sqrt(1 - y**2) * np.sin(angle), y, np.sqrt(1 - y**2) * np.cos(angle)]
        lat, lon = sky_to_surface(sky, model.star_inclination.value, model.obliquity.value)
        vectors = np.tile(spotted.parameters, (len(cube), 1))
        vectors[:, first : first + 3] = np.c_[lat, lon, np.degrees(radius)]
        residuals = []
        for contrast in knots:
            vectors[:, first + 3] = contrast
            residuals.append(likelihood.residuals(vectors))
        residuals = np.stack(residuals, axis=1)
        misfit = np.sum((lagrange @ (residuals @ residuals.transpose(0, 2, 1))) * lagrange, axis=2)
        totals.append(logsumexp(likelihood.terms[0].log_likelihood(misfit)) - np.log(misfit.size))
    return logsumexp(totals) - np.log(len(totals))


def row(case, hypothesis, model, lc, reference, reference_error):
    ours = compare(model, lc, [hypothesis], seed=1)[hypothesis]
    return {
        "transit": case,
        "hypothesis": hypothesis,
        "ln Z": ours.log_evidence,
        "error": ours.log_evidence_err,
        "reference": reference,
        "reference error": reference_error,
        "difference": ours.log_evidence - reference,
    }


def brute_force(options):
    for case in ("quiet", "one_spot", "two_spots", "simulated faint spot", "simulated spot"):
        model, lc = transit(case, options.data)
        reference = integrate_one_spot(model, lc, options.log2_points)
        yield row(case, "1 spot", model, lc, reference, np.nan)


def dynesty(options):
    for case in options.transits:
        model, lc = transit(case, options.data)
        for name in ("2 spots", "2-spot region"):
            # Two runs, because their agreement shows convergence better than the quoted error.
            runs = [
                compare(model, lc, [name], "dynesty", seed=seed, tolerance=options.tolerance)[name]
                for seed in (1, 2)
            ]
            values = [run.log_evidence for run in runs]
            error = runs[0].log_evidence_err / np.sqrt(2)
            yield row(case, name, model, lc, np.mean(values), error) | {"apart": np.ptp(values)}


def scatter(options):
    names = ["1 spot", "2 spots", "2-spot region", "3 spots"]
    for case in ("region", "two_spots", "simulated region"):
        model, lc = transit(case, options.data)
        tables = [compare(model, lc, names, seed=seed).table for seed in range(options.seeds)]
        for i, name in enumerate(names):
            values = [table["log_evidence"][i] for table in tables]
            errors = [table["log_evidence_err"][i] for table in tables]
            yield {
                "transit": case,
                "hypothesis": name,
                "mean ln Z": np.mean(values),
                "scatter": np.std(values, ddof=1),
                "quoted error": np.sqrt(np.mean(np.square(errors))),
            }


if __name__ == "__main__":
    studies = {"brute-force": brute_force, "scatter": scatter, "dynesty": dynesty}
    arguments = parser(__doc__, studies)
    arguments.add_argument("--log2-points", type=int, default=19, help="size of the Sobol net")
    arguments.add_argument("--seeds", type=int, default=10)
    arguments.add_argument("--tolerance", type=float, default=0.2, help="of dynesty's runs")
    arguments.add_argument("--transits", nargs="+", default=["region", "simulated region"])
    options = arguments.parse_args()
    for study in options.study:
        show(study, collect(studies[study](options), study, options.output))
