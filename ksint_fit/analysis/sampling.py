"""The posterior of a model's free parameters, by emcee."""

import os
from collections.abc import Mapping
from time import monotonic
from typing import Any

import emcee
import numpy as np
from astropy.table import Table
from threadpoolctl import threadpool_limits

from ksint_fit.analysis.checkpoints import Checkpoint
from ksint_fit.analysis.progress import progress_bar
from ksint_fit.modeling import SpottedTransit
from ksint_fit.probability.chord import Chord
from ksint_fit.probability.problem import Options, Problem, check_count
from ksint_fit.results.fits import SampleResult, describe_solution
from ksint_fit.results.storage import resolve_seed
from ksint_fit.solvers import chains
from ksint_fit.solvers.chains import THIN, Diagnosis, LogPosterior
from ksint_fit.solvers.fitters import Optimum, resolve_fitter
from ksint_fit.solvers.moves import LearntMove, Mirror
from ksint_fit.solvers.restarts import optimise_with_restarts

_ANGLES = ("lon", "omega", "node", "obliquity")
_WALKERS = 64
_SAVE_EVERY = 10.0  # seconds
# The scatter in ln L that a cheaper exposure rule may cause; it shifts a mean by at most as many σ.
_QUADRATURE_ERROR = 0.1
_TRIAL_NODES = (1, 2, 3, 5, 8, 18, 40)


def sample(
    model: SpottedTransit,
    lc: Any,
    seed: int | None = None,
    *,
    transit: Any = None,
    noise: str = Options.noise,
    priors: Mapping[str, Any] | None = None,
    baseline: int | None = Options.baseline,
    margin: float = Options.margin,
    mask_outliers: bool = Options.mask_outliers,
    depth_scale: bool | None = None,
    time_shift: bool | None = None,
    walkers: int | None = None,
    max_steps: int = 50_000,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_group: str = "mcmc",
    time_format: str | None = None,
    progress: bool | None = None,
) -> SampleResult:
    """Draw from the posterior of a model's free parameters, until the chain has converged.

    The walkers start about the best fit nearest to the model. A parameter without a prior is
    uniform within its bounds, but spots are isotropic and unbounded ``u1, u2`` are uniform in
    Kipping's ``q1, q2``. Where there is no bound, an angle keeps to one turn, ``t0`` to one orbit,
    and a contrast above -1.

    Parameters
    ----------
    model : SpottedTransit
        Its fixed flags, ties, bounds and priors all hold.
    lc : LightCurve, Table, DataFrame or path
        Anything that `read` takes.
    seed : int, optional
        Makes the result repeat exactly. Without it one is drawn, and kept in the result.
    transit, noise, priors, baseline, margin, mask_outliers, depth_scale, time_shift : optional
        As for `fit`.
    walkers : int, optional
        By default 64, or four for each free parameter if that is more.
    max_steps : int, optional
        Where to give up, with a warning and ``converged`` False.
    checkpoint : str or path, optional
        An HDF5 file in which the chain is saved as it grows. The same call resumes it, also with a
        larger ``max_steps``. A chain of other data, settings or model is refused.
    checkpoint_group : str, optional
        The chain's name in that file, which can hold several.
    time_format : str, optional
        Passed to `read`.
    progress : bool, optional
        Whether to show a progress bar. By default, in a terminal or a notebook.

    Returns
    -------
    SampleResult

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.table import Table
    >>> from ksint_fit import Planet, SpottedTransit, sample
    >>> model = SpottedTransit([Planet(t0=0, period=4, rp=0.1, a=12, b=0.2)], fixed={"rp": False})
    >>> time = np.linspace(-0.12, 0.12, 160)
    >>> flux = model(time) + np.random.default_rng(1).normal(0, 2e-4, 160)
    >>> lc = Table({"time": time, "flux": flux, "flux_err": np.full(160, 2e-4)})
    >>> posterior = sample(model, lc, seed=1)
    >>> print(posterior.converged, f"{np.median(posterior.samples['rp']):.2f}")
    True 0.10
    """
    check_count("max_steps", max_steps, 4 * THIN)
    options = Options(noise, baseline, margin, mask_outliers, depth_scale, time_shift, transit)
    problem = Problem(model, lc, options, priors, time_format)
    space = problem.space
    if not len(space):
        raise ValueError("model has no free parameter; free one, as in model.rp.fixed = False")
    if walkers is not None:
        check_count("walkers", walkers, max(2 * len(space), 8))
    store = None if checkpoint is None else Checkpoint(checkpoint, checkpoint_group, problem)
    if store is not None and store.seed is not None:
        for name, given in (("seed", seed), ("walkers", walkers)):
            if given not in (None, getattr(store, name)):
                raise store.refusal(f"{name}={getattr(store, name)}")
        seed, walkers = store.seed, store.walkers
    seed, walkers = resolve_seed(seed), walkers or max(_WALKERS, 4 * len(space))

    # Threaded BLAS only slows matrices this small, and would make sums depend on the machine.
    with threadpool_limits(1, user_api="blas"):
        optimum = optimise_with_restarts(problem, resolve_fitter(None))
        _close_limits(problem, optimum.point)
        exact = LogPosterior(space, optimum.likelihood)
        start = chains.scatter(exact, optimum, 4 * walkers, np.random.default_rng([seed, 0]))
        move = LearntMove(space.names, _mirror(problem, optimum))
        posterior = _quickest(problem, optimum, exact, start[:walkers])
        sampler = emcee.EnsembleSampler(walkers, len(space), posterior, moves=move, vectorize=True)
        diagnosis = _run(sampler, move, start, seed, max_steps // THIN, store, progress)
        result = _result(problem, optimum, sampler, diagnosis, seed)
    result._warn()
    return result


def _close_limits(problem: Problem, centre: np.ndarray) -> None:
    """Limit what could otherwise wander for ever: angles, epochs and a hidden spot's contrast."""
    space = problem.space
    for i, (name, kind) in enumerate(zip(space.names, problem.kinds, strict=True)):
        low, high = space.lower[i], space.upper[i]
        if name in space.priors:
            continue
        if kind == "contrast" and np.isinf(low):
            space.lower[i] = min(-1.0, 2 * centre[i])
        elif kind in (*_ANGLES, "t0"):
            cycle = space.values[space.indices[i] + 1] if kind == "t0" else 360.0
            if np.isinf(low):
                space.lower[i] = low = min(centre[i] + cycle / 2, high) - cycle
            if np.isinf(high):
                space.upper[i] = max(centre[i] - cycle / 2, low) + cycle


def _mirror(problem: Problem, optimum: Optimum) -> Mirror | None:
    transits = [window.transit for window in optimum.likelihood.windows]
    if problem.whole:
        return None
    return Mirror(problem.space, Chord(problem.space.all_names, transits[0]), optimum.point)


def _quickest(
    problem: Problem, optimum: Optimum, exact: LogPosterior, probes: np.ndarray
) -> LogPosterior:
    """The posterior with few nodes in each exposure, unless ``probes`` can tell the difference."""
    parameters, truth = problem.space.parameters(optimum.point), exact(probes)
    for nodes in _TRIAL_NODES:
        likelihood = problem.likelihood(parameters, optimum.likelihood.windows, fast=nodes)
        quick = LogPosterior(problem.space, likelihood)
        if np.std(quick(probes) - truth) < _QUADRATURE_ERROR:
            return quick
    return exact


def _run(
    sampler: emcee.EnsembleSampler,
    move: LearntMove,
    start: np.ndarray,
    seed: int,
    most: int,
    store: Checkpoint | None,
    progress: bool | None,
) -> Diagnosis:
    """`chains.run` with a progress bar and checkpoints."""
    if store is not None:
        store.restore(sampler)
    saved, due = sampler.iteration, 0.0  # An early save finds an unwritable file early.

    def on_step(latest: Diagnosis | None) -> None:
        nonlocal saved, due
        if latest is not None:
            needed = chains.LENGTHS_NEEDED * latest.tau.max() + latest.burn_in
            bar.total = THIN * min(max(int(needed), sampler.iteration), most)
        bar.update(THIN)
        if store is not None and monotonic() > due:
            store.save(sampler, seed)
            saved, due = sampler.iteration, monotonic() + _SAVE_EVERY

    with progress_bar(
        progress, desc="Sampling", initial=THIN * saved, unit=" steps", leave=False
    ) as bar:
        diagnosis = chains.run(sampler, move, start, seed, most, on_step)
    if store is not None and sampler.iteration > saved:
        store.save(sampler, seed)
    return diagnosis


def _result(
    problem: Problem,
    optimum: Optimum,
    sampler: emcee.EnsembleSampler,
    diagnosis: Diagnosis,
    seed: int,
) -> SampleResult:
    space, burn_in = problem.space, diagnosis.burn_in
    chain, scores = sampler.get_chain()[burn_in:], sampler.get_log_prob()[burn_in:]
    best = space.parameters(chain[np.unravel_index(np.argmax(scores), scores.shape)])
    stride = int(np.clip(diagnosis.tau.max() / 2, 1, max(len(chain) // 20, 1)))
    points = chain[::-stride][::-1].reshape(-1, len(space))
    draws = space.untied(points)[:, space.indices]
    lower, median, upper = np.percentile(draws, [15.865, 50, 84.135], axis=0)

    record, tables = describe_solution(problem, optimum.likelihood, best)
    flags = _flags(problem, points)
    tables["samples"] = Table(draws, names=space.names)
    tables["parameters"] = Table(
        {
            "parameter": space.names,
            "value": median,
            "value_err": (upper - lower) / 2,
            "value_lower": lower,
            "value_upper": upper,
            "tau": THIN * diagnosis.tau,
            "r_hat": diagnosis.r_hat,
            "flag": flags,
        }
    )
    record["flags"] += sorted(set(flags.tolist()) - {"ok"})
    record["flags"] += ["not converged"] * (not diagnosis.converged)
    record["settings"]["walkers"] = sampler.nwalkers
    record |= {"seed": seed, "n_steps": THIN * sampler.iteration, "burn_in": THIN * burn_in}
    result = SampleResult(space.model_at(best), record, tables)
    result.sampler = sampler
    return result


def _flags(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Which parameters fill their range, and which are most probable at an end of it."""
    space = problem.space
    lowest, low, high, highest = np.percentile(points, [5, 15.865, 84.135, 95], axis=0)
    loose = high - low > 0.5 * problem.spans
    # The outer 5% of a density that peaks at a limit lie within a small part of its width.
    pinned = np.minimum(lowest - space.lower, space.upper - highest) < 0.075 * (high - low)
    return np.where(loose, "unconstrained", np.where(pinned, "at bound", "ok"))
