"""Inject transits into real and simulated noise, and see what `compare` makes of them."""

from itertools import product

import numpy as np
from astropy.table import Table
from evidence_cases import MINUTE, PLANET, STAR, collect, light_curve, parser, show
from scipy.stats import qmc

from ksint_fit import Planet, Region, Spot, SpottedTransit, Star, compare, read

# Each star's file, and the epoch, period and half-duration (days) of its own planet's transits.
STARS = {
    "HAT-P-11": ("hat-p-11/kplr010748390-2009131110544_slc.fits", 124.8133, 4.887803, 0.06),
    "TrES-2": ("controls/kplr011446443-2009131110544_slc.fits", 122.7633, 2.470613, 0.05),
    "HAT-P-7": ("controls/kplr010666592-2009131110544_slc.fits", 121.3585, 2.204737, 0.095),
    "AU Mic": ("tess/tess2018206045859-s0001-0000000441420236-0120-s_lc.fits", 1330.39, 8.463, 0.1),
}
QUIET_STARS = ("HAT-P-11", "TrES-2", "HAT-P-7")
SYSTEM = SpottedTransit([Planet(t0=0, **PLANET)], STAR)
QUANTITIES = ("lat", "lon", "radius", "contrast")


def real_noise(star, data):
    """Stretches of a star's own light, timed from the centres of slots that do not overlap."""
    path, t0, period, reach = STARS[star]
    lc = read(data / path)
    time, flux, error = lc.time.value, lc.flux.value, lc.flux_err.value
    # Half the period takes out the occultations too.
    free = np.abs((time - t0 + period / 4) % (period / 2) - period / 4) > reach
    cadence = np.median(np.diff(time))
    centre = time[0]
    while centre < time[-1]:
        if np.sum(free & (np.abs(time - centre) < 0.065)) > 0.92 * 0.13 / cadence:
            near = free & (np.abs(time - centre) < 0.8)
            yield time[near] - centre, flux[near], error[near]
            centre += 0.09
        centre += 0.01


def simulated_noise(correlated, count, rng):
    """255 one-minute samples with errors that are too small, a slope, and perhaps red noise.

    The red noise has an exponential covariance, which is not the kind that `compare` assumes.
    """
    time = np.arange(-127, 128) * MINUTE
    red = np.linalg.cholesky(np.exp(-np.abs(time[:, None] - time) / (15 * MINUTE)))
    for _ in range(count):
        noise = 1e-4 * rng.standard_normal(255) + correlated * 6e-5 * red @ rng.standard_normal(255)
        yield time, 1 + noise + rng.normal(0, 2e-3) * time, np.full(255, 8e-5)


def noise_sources(stars, count, options, rng):
    for star in stars:
        stretches = list(real_noise(star, options.data))
        for i in np.sort(rng.permutation(len(stretches))[:count]):
            yield star, stretches[i]
    for name, correlated in (("simulated white", False), ("simulated red", True)):
        yield from ((name, stretch) for stretch in simulated_noise(correlated, count, rng))


def inject(spots, stretch):
    time, flux, error = stretch
    shape = SpottedTransit(SYSTEM.planets, STAR, spots, exposure=np.median(np.diff(time)))
    return light_curve(time, flux * shape(time) / shape(0.2), error)


def spotless(options):
    sources = noise_sources(
        (*QUIET_STARS, "AU Mic"), options.count, options, np.random.default_rng(1)
    )
    for seed, (source, stretch) in enumerate(sources):
        result = compare(SYSTEM, inject([], stretch), ["no spots", "1 spot"], seed=seed)
        yield {
            "noise": source,
            "ln B": result.log_bayes_factor("1 spot", "no spots"),
            "secure": bool(np.any(result.spots["secure"])),
        }


def summarise_spotless(table):
    return Table(
        [
            {
                "noise": rows["noise"][0],
                "injections": len(rows),
                "median ln B": np.median(rows["ln B"]),
                "largest": np.max(rows["ln B"]),
                "ln B > 3": np.sum(rows["ln B"] > 3),
                "ln B > 5": np.sum(rows["ln B"] > 5),
                "secure": np.sum(rows["secure"]),
            }
            for rows in table.group_by("noise").groups
        ]
    )


def spot_from_prior(fractions, b=PLANET["b"], rp=PLANET["rp"]):
    """The documented prior, from four uniform numbers: nothing here is shared with the sampler."""
    size, across, along, contrast = fractions
    radius = 45.0**size
    edges = np.arcsin(np.clip(-b + rp * np.array([-1, 1]), -1, 1))
    low, high = np.sin(np.clip(edges + np.radians([-radius, radius]), -np.pi / 2, np.pi / 2))
    lat = np.degrees(np.arcsin(low + across * (high - low)))
    return Spot(lat, 180 * along - 90, radius, contrast)


def coverage(options):
    rng = np.random.default_rng(2)
    sources = list(noise_sources(QUIET_STARS, options.count, options, rng))
    # A faint spot's posterior is the prior, so truths that bunch by chance would read as a fault.
    truths = qmc.LatinHypercube(4, seed=rng).random(len(sources))
    for seed, (source, stretch) in enumerate(sources):
        spot = spot_from_prior(truths[seed])
        result = compare(SYSTEM, inject([spot], stretch), ["no spots", "1 spot"], seed=seed)
        draws = result["1 spot"].samples
        yield {
            "noise": source,
            "ln B": result.log_bayes_factor("1 spot", "no spots"),
            "flare_like": bool(result["1 spot"].spots["flare_like"][0]),
            "masked": int(np.sum(result.data["masked"])),
            **{f"true {name}": getattr(spot, name) for name in QUANTITIES},
            **{name: np.mean(draws[f"spot1_{name}"] < getattr(spot, name)) for name in QUANTITIES},
        }


def summarise_coverage(table):
    found = table[table["ln B"] > 5]
    print(
        f"ln B > 5 for {len(found)} of {len(table)}; {np.sum(found['flare_like'])} are flare-like"
    )
    rows = []
    for kind, level in product(("real", "simulated"), (0.68, 0.95)):
        part = table[np.char.startswith(table["noise"], "simulated") == (kind == "simulated")]
        rows.append(
            {
                "noise": kind,
                "injections": len(part),
                "interval": level,
                "sampling error": np.sqrt(level * (1 - level) / len(part)),
                **{name: np.mean(np.abs(part[name] - 0.5) < level / 2) for name in QUANTITIES},
            }
        )
    return Table(rows)


def paper(options):
    """A 10° spot against two 8° spots of the same area, at or near the disc's centre."""
    system = SpottedTransit([Planet(t0=0, period=3, rp=0.1, a=8, b=0)], Star(u=(0.4, 0.26)))
    half = 7.336430 / 2
    truths = {
        "pair along the chord": Region([Spot(0, -half, 8), Spot(0, half, 8)], 0.5),
        "pair across the chord": Region([Spot(-half, 0, 8), Spot(half, 0, 8)], 0.5),
        "pair beside the chord": Region([Spot(6, -half, 8), Spot(6, half, 8)], 0.5),
        "single spot": Spot(0, 0, 10, 0.5),
    }
    rng = np.random.default_rng(3)
    for (truth, feature), minutes, ppm in product(truths.items(), (1, 5, 30), (30, 100, 300)):
        reach = max(180, 12 * minutes)
        for seed in range(options.repeats if truth != "single spot" else 1):
            time = (np.arange(-reach, reach, minutes) + minutes * rng.random()) * MINUTE
            error = 1e-6 * ppm / np.sqrt(minutes)
            flux = SpottedTransit(system.planets, system.star, feature, exposure=minutes * MINUTE)(
                time
            )
            lc = light_curve(time, flux + rng.normal(0, error, len(time)), error)
            result = compare(system, lc, ["1 spot", "2-spot region"], seed=seed, tolerance=0.5)
            yield {
                "truth": truth,
                "cadence (min)": minutes,
                "ppm in a minute": ppm,
                "ln B": result.log_bayes_factor("2-spot region", "1 spot"),
            }


def summarise_paper(table):
    return table.group_by(table.colnames[:3]).groups.aggregate(np.median)


if __name__ == "__main__":
    studies = {
        "spotless": (spotless, summarise_spotless),
        "coverage": (coverage, summarise_coverage),
        "paper": (paper, summarise_paper),
    }
    arguments = parser(__doc__, studies)
    arguments.add_argument("--count", type=int, default=42, help="injections for each noise")
    arguments.add_argument("--repeats", type=int, default=3, help="noise draws in the paper's case")
    options = arguments.parse_args()
    for study in options.study:
        run, summarise = studies[study]
        show(study, summarise(collect(run(options), study, options.output)))
