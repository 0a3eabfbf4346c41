"""Time the model beside its peers, and print each code's error and each target's ratio.

Install the ``benchmarks`` extra first, and keep the machine otherwise idle.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np

from ksint_fit import SpottedTransit, set_threads
from tests.reference import reference_flux

from . import old_numpy, peers, scenes
from .timing import Job, best_times

FIRST_FLUX = (
    "from ksint_fit import Planet, Spot, SpottedTransit;"
    "SpottedTransit([Planet(t0=0, period=3, rp=0.1, a=8)], spots=[Spot(0, 0, 5, 0.5)])([0.0])"
)


def show_time(name: str, seconds: float, error: float | None = None) -> None:
    print(f"  {name:<52}{seconds * 1e6:>12.1f} µs" + ("" if error is None else f"{error:>10.0e}"))


def show_target(name: str, ratio: float, sign: str, target: float) -> None:
    verdict = "met" if (ratio <= target if sign == "≤" else ratio >= target) else "MISSED"
    print(f"  > {name:<50}{ratio:>12.2f}    {sign} {target:<5g} {verdict}", flush=True)


def our_job(scene: dict, time: np.ndarray, method: str = "evaluate") -> Job:
    model = SpottedTransit.from_dict(scene)
    call, others = getattr(model, method), model.parameters[1:].tolist()
    return lambda t0: call(time, t0, *others)


def call_job(scene: dict, time: np.ndarray) -> Job:
    model = SpottedTransit.from_dict(scene)

    def job(t0: float) -> np.ndarray:
        model.t0.value = t0
        return model(time)

    return job


def batch_job(scene: dict, time: np.ndarray, n_sets: int) -> Job:
    model = SpottedTransit.from_dict(scene)
    jitter = np.random.default_rng(0).normal(0, 1e-4, (n_sets, len(model.parameters)))
    sets = model.parameters * (1 + jitter)
    sets[:, 0] = jitter[:, 0]
    return lambda t0: model.evaluate_batch(time, sets)


def error_of(job: Job, scene: dict, time: np.ndarray, stride: int = 1) -> float:
    return np.abs(job(0.0)[::stride] - reference_flux(scene, time[::stride])).max()


def standard_transit(elsewhere: dict, rounds: int) -> None:
    print("The standard two-spot transit")
    scene, time, n_sets = scenes.transit_scene(scenes.SPOTS), scenes.transit_times(), 64
    jobs = {
        "evaluate": our_job(scene, time),
        "call": call_job(scene, time),
        "fit_deriv": our_job(scene, time, "fit_deriv"),
        "evaluate_batch": batch_job(scene, time, n_sets),
        "batman": peers.batman_job(time),
    }
    took = best_times(jobs, 5 * rounds)
    took["evaluate_batch"] /= n_sets
    show_time("ksint_fit, evaluate", took["evaluate"], error_of(jobs["evaluate"], scene, time))
    show_time("ksint_fit, evaluate_batch, a set", took["evaluate_batch"])
    show_time("ksint_fit, model(time)", took["call"])
    show_time("ksint_fit, fit_deriv", took["fit_deriv"])
    unspotted = scenes.transit_scene([])
    show_time("batman, no spots", took["batman"], error_of(jobs["batman"], unspotted, time))
    fleck_seconds, fleck_flux = elsewhere["transit"]
    show_time("fleck, fast", fleck_seconds, np.abs(fleck_flux - reference_flux(scene, time)).max())
    seconds, flux = elsewhere["spotrod"]
    truth = reference_flux(scenes.transit_scene(scenes.SPOTS[:1]), time)
    show_time("spotrod, one spot", seconds, np.abs(np.array(flux) * truth[0] - truth).max())
    show_target("evaluate / batman", took["evaluate"] / took["batman"], "≤", 1.5)
    show_target("fleck / evaluate", fleck_seconds / took["evaluate"], "≥", 300)
    show_target("evaluate_batch / batman", took["evaluate_batch"] / took["batman"], "≤", 1)
    show_target("model(time) / batman", took["call"] / took["batman"], "≤", 2)
    show_target("fit_deriv / evaluate", took["fit_deriv"] / took["evaluate"], "≤", 4)


def no_spots(count: int, rounds: int) -> None:
    print(f"No spots, {count} samples")
    scene, time = scenes.transit_scene([]), scenes.transit_times(count)
    jobs = {
        "ksint_fit": our_job(scene, time),
        "batman": peers.batman_job(time),
        "PyTransit": peers.pytransit_job(time),
        "exoplanet-core": peers.exoplanet_core_job(time),
    }
    took = best_times(jobs, 2 * rounds)
    for name, job in jobs.items():
        show_time(name, took[name], error_of(job, scene, time, count // 300))
    show_target("ksint_fit / the fastest peer", took.pop("ksint_fit") / min(took.values()), "≤", 1)


def two_cores(rounds: int) -> None:
    print("Two threads")

    def on(threads: int, job: Job) -> Job:
        return lambda t0: (set_threads(threads), job(t0), set_threads(1))

    # A short call shows how quickly the machine wakes a second core, and a long one the engine.
    for n_sets in (512, 16384):
        job = batch_job(scenes.transit_scene(scenes.SPOTS), scenes.transit_times(), n_sets)
        one, two = best_times({"one": on(1, job), "two": on(2, job)}, rounds).values()
        show_time(f"{n_sets} sets, one thread", one)
        show_target(f"{n_sets} sets, one thread / two", one / two, "≥", 1.7)


def peak_bytes(job: Job) -> int:
    tracemalloc.start()
    job(0.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rotation(elsewhere: dict) -> None:
    print("A rotating star, one-minute samples")
    scene, count = old_numpy.ROTATING_SCENE, old_numpy.ROTATION_SAMPLES
    time, checked = scenes.minute_times(count), old_numpy.CHECKED_SAMPLES
    long_job, job = our_job(scene, scenes.minute_times(10 * count)), our_job(scene, time)
    took = best_times({"short": job, "long": long_job}, 3)
    error = np.abs(job(0.0)[checked] - reference_flux(scene, time[checked])).max()
    show_time("ksint_fit, 20 spots of 5° and the planet", took["short"], error)
    fleck_seconds, fleck_flux = elsewhere["rotation"]
    truth = reference_flux(scene | {"planets": []}, time[checked])
    show_time("fleck, the spots alone", fleck_seconds, np.abs(fleck_flux - truth).max())
    show_target("ksint_fit / fleck", took["short"] / fleck_seconds, "≤", 1)
    show_target("ten times the samples: time", took["long"] / took["short"], "≤", 11)
    show_target("ten times the samples: memory", peak_bytes(long_job) / peak_bytes(job), "≤", 11)

    # Several stars, because one chance overlap weighs heavily among twenty spots.
    time, seconds = scenes.minute_times(count // 10), {}
    for n_spots in (20, 200):
        stars = {str(n): our_job(scenes.rotating_scene(n_spots, 2.0, n), time) for n in range(5)}
        seconds[n_spots] = np.mean(list(best_times(stars, 3).values()))
        show_time(f"ksint_fit, {n_spots} spots of 2°, {len(time)} samples", seconds[n_spots])
    show_target("200 spots / 20 spots", seconds[200] / seconds[20], "≤", 15)


def start_up() -> None:
    print("Start-up")

    def script(code: str, **variables: str) -> Job:
        command = [sys.executable, "-c", code]
        return lambda _: subprocess.run(command, env=os.environ | variables, check=True)

    jobs = {
        "import astropy.modeling, numba": script("import astropy.modeling, numba"),
        "to the first flux": script(FIRST_FLUX),
    }
    took = best_times(jobs, 7)
    for name, seconds in took.items():
        show_time(name, seconds)
    imports, first_flux = took.values()
    show_target("first flux / imports", first_flux / imports, "≤", 1.5)

    inspect = (
        "import time; start = time.perf_counter();"
        "from ksint_fit.engine.compilation import load_kernels; kernel = load_kernels()[0];"
        "print(time.perf_counter() - start, *kernel.inspect_asm().values())"
    )
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        output = subprocess.check_output(
            [sys.executable, "-c", inspect], env=environment, text=True
        )
    show_target("first compilation, seconds", float(output.split()[0]), "≤", 40)
    for register in ("zmm", "ymm"):
        found = len(re.findall(rf"\bv(?:sqrt|div|mul|fn?m(?:add|sub)\d+)pd\s.*%{register}", output))
        print(f"  packed x86 multiplications, divisions and roots on {register}: {found}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fleck-python", help="a Python with fleck and spotrod (default: make .venv-fleck)"
    )
    parser.add_argument("--rounds", type=int, default=10, help="more for steadier figures")
    options = parser.parse_args()
    set_threads(1)
    elsewhere = old_numpy.measure(options.fleck_python)
    standard_transit(elsewhere, options.rounds)
    no_spots(300, options.rounds)
    no_spots(100_000, options.rounds)
    two_cores(options.rounds)
    rotation(elsewhere)
    start_up()


main()
