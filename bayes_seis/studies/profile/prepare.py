"""From settings to a problem: read the data, take the defaults from them, and refuse what cannot work."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_seis.core.errors import InputError
from bayes_seis.formats.models import read_log
from bayes_seis.studies.base import Context, Prepared
from bayes_seis.studies.profile.data.base import Curve
from bayes_seis.studies.profile.dataset import Dataset, bounds
from bayes_seis.studies.profile.defaults import classical_layering, depth_range, with_layering_defaults, with_ranges
from bayes_seis.studies.profile.fit_checks import overlap_warnings
from bayes_seis.studies.profile.fixed.layering import FixedLayering, fixed_layerings
from bayes_seis.studies.profile.free.layering import FREE, FreeLayering
from bayes_seis.studies.profile.layering import Layering, known_base
from bayes_seis.studies.profile.precompile import compile_aside
from bayes_seis.studies.profile.problem import Problem
from bayes_seis.studies.profile.settings import KnownLayer, PriorSettings, ProfileSettings
from bayes_seis.studies.profile.unlabelled.dataset import UnlabelledDataset

_DENSE_POINTS_A_DECADE = 80


def prepare(settings: ProfileSettings, context: Context) -> Prepared[ProfileSettings, Problem | None]:
    """The problem is None under `check`, while a curve is still to be measured."""
    known = _known_layers(settings.prior)
    settings = with_layering_defaults(
        settings.model_copy(update={"data": [d.resolved(context) for d in settings.data]})
    )
    _check_sources(settings, context)
    curves = [data.load(context) for data in settings.data]
    datasets: list[Dataset] = []
    facts: dict[str, str] = {}
    for data, curve in zip(settings.data, curves, strict=True):
        if curve is None:
            facts[f"Data {len(facts) + 1}"] = f"{data.type}, to be measured by {data.experiment}"
            continue
        if settings.prior.water_depth_m:
            curve = curve.under_water(settings.prior.water_depth_m)
        repeats = sum(dataset.curve.name == curve.name for dataset in datasets)
        kind = UnlabelledDataset if curve.unlabelled else Dataset
        datasets.append(kind.of(curve.name + f"_{repeats + 1}" * bool(repeats), curve, data, settings.noise))
        facts[f"Data {datasets[-1].name}"] = _describe(datasets[-1])
    warnings = [warning for dataset in datasets for warning in dataset.curve.warnings]
    warnings += [*overlap_warnings(datasets), *_density_warnings(datasets)]
    if len(datasets) < len(curves):
        return Prepared(settings, None, facts | {"Defaults": "follow from the curves, once measured"}, warnings)

    fitted = [dataset.curve for dataset in datasets if dataset.use == "fit"]
    # A held-out H/V curve is not fitted, but the layerings that it ranks must reach the depth of its peak.
    setting_ranges = [dataset.curve for dataset in datasets if dataset.use == "fit" or dataset.curve.peak_hz]
    resolved = with_ranges(settings, setting_ranges, known)
    layerings, classical = _layerings(resolved, setting_ranges, known)
    assert resolved.layering.interface_depth_m is not None
    assert resolved.prior.vs_m_s is not None
    shallowest, deepest = resolved.layering.interface_depth_m
    resolvable = depth_range(fitted, resolved.prior.vs_m_s)[0]
    shallowest = min(resolvable, deepest) if resolved.layering.free else min(shallowest, resolvable)
    deepest = max(deepest, known_base(known))
    problem = Problem(datasets, layerings, classical, shallowest, deepest, settings.bedrock_vs_m_s)
    _check_reach(problem)
    if problem.is_free:
        compile_aside()
    possible = [layering for layering in layerings if _has_the_modes(problem, layering)]
    if not possible:
        raise InputError(
            "The prior cannot reach the data: hardly any of its models has the measured modes at their frequencies. "
            "Check each curve's `mode`, or allow more layers, deeper interfaces or a faster half-space."
        )
    if dropped := [layering.name for layering in layerings if all(layering is not kept for kept in possible)]:
        warnings.append(f"{', '.join(dropped)} is left out: hardly any of its models has the measured modes.")
        problem = replace(problem, layerings=possible, classical=[one for one in classical if one.name not in dropped])
    if not problem.has_scale:
        warnings.append(
            "H/V alone cannot fix the scale of depth and velocity: a profile twice as deep and twice as fast has the "
            "same curve, so the prior sets Vs30 and every depth. Add a dispersion curve or a borehole log."
        )
    return Prepared(resolved, problem, facts | _choices(settings, resolved, problem), warnings)


def _check_sources(settings: ProfileSettings, context: Context) -> None:
    """An H/V run of one source must not be fitted with the theory of the other, nor any under water."""
    for data in settings.data:
        if settings.prior.water_depth_m and data.type in ("mhvr", "ehvr"):
            raise InputError(
                f'The theory of type = "{data.type}" has no water above the ground, but prior.water_depth_m is '
                f"{settings.prior.water_depth_m:g}. Remove that [[data]] table, or fit a measured ellipticity."
            )
        run = None if data.experiment is None else context.upstream.get(data.experiment)
        wanted = {"mhvr": "microtremor", "ehvr": "earthquake"}.get(data.type)
        if run is not None and wanted and run.settings.get("source", wanted) != wanted:
            raise InputError(
                f'{data.experiment} has source = "{run.settings["source"]}", but its curve is given as '
                f'type = "{data.type}". Use "mhvr" for microtremors and "ehvr" for earthquakes.'
            )


def _known_layers(prior: PriorSettings) -> list[KnownLayer]:
    if prior.log is None:
        return prior.layers
    log, factor = read_log(prior.log), 1 + prior.log_tolerance
    if not log.thickness[-1] > 0:
        raise InputError(
            f"{prior.log} gives its last layer no base. Give that layer's thickness down to the log's end."
        )
    layers = []
    for index, (thickness, vs) in enumerate(zip(log.thickness.tolist(), log.vs.tolist(), strict=True)):
        vp, density = (None if v is None or np.isnan(v[index]) else float(v[index]) for v in (log.vp, log.density))
        high = vs * factor if vp is None else max(vs, min(vs * factor, vp / 1.16))
        vs_m_s = (vs / factor, high) if prior.log_tolerance else vs
        layers.append(
            KnownLayer.model_construct(thickness_m=thickness, vs_m_s=vs_m_s, vp_m_s=vp, density_kg_m3=density)
        )
    return layers


def _layerings(
    settings: ProfileSettings, curves: Sequence[Curve], known: Sequence[KnownLayer]
) -> tuple[Sequence[Layering], Sequence[FixedLayering]]:
    """Those that are sampled, and those that least squares fits."""
    layering, prior, base = settings.layering, settings.prior, known_base(known)
    assert layering.interface_depth_m is not None
    if base >= layering.interface_depth_m[1] and layering.layers != [1]:
        raise InputError(
            f"The known layers reach {base:g} m, and layering.interface_depth_m only "
            f"{layering.interface_depth_m[1]:g} m. Let it reach deeper, or set layering.layers = [1] for a half-space "
            "right under them."
        )
    if not layering.free:
        fixed = fixed_layerings(layering, prior, known)
        return fixed, fixed
    if layering.interface_depth_m[0] == layering.interface_depth_m[1]:
        raise InputError("layering.interface_depth_m is one depth. Give a range, or set layering.layers = [2].")
    # Least squares starts from rising Vs, as the published procedure does, wherever the prior leaves room for that.
    ratios, rising = classical_layering(settings, curves, base), prior.model_copy(update={"increasing": True})
    classical = fixed_layerings(ratios, rising, known)
    if classical[0].vs_range[0] >= min(classical[0].vs_range[1], classical[0].half_space_range[1]):
        classical = fixed_layerings(ratios, prior, known)
    return [FreeLayering(FREE, prior, known, layering.interface_depth_m)], classical


def _density_warnings(datasets: Sequence[Dataset]) -> list[str]:
    return [
        f"{dataset.name} has {len(dataset.kept)} closely spaced points, each counted as independent. If they were "
        "interpolated, the intervals are too narrow: set noise.correlated = true, or the curve's `correlation_length`."
        for dataset in datasets
        if dataset.curve.predict_at and not (dataset.correlation_length or dataset.share[1])
        if len(dataset.kept) > 20 + _DENSE_POINTS_A_DECADE * np.ptp(np.log10(dataset.curve.frequency))
    ]


def _check_reach(problem: Problem) -> None:
    """No mode is faster than the half-space, or much slower than the softest layer."""
    try:
        for layering in problem.layerings:
            problem.space(layering)
    except InputError:
        raise InputError(
            "With prior.increasing, the deepest known layer, prior.vs_m_s and prior.half_space_vs_m_s leave no room "
            "for Vs to rise with depth. Widen them, or set prior.increasing = false."
        ) from None
    layering = problem.layerings[0]
    known = [bounds(layer.vs_m_s or layering.prior.vs_m_s or 0.0)[0] for layer in layering.known]
    slowest, fastest = min(layering.vs_range[0], layering.half_space_range[0], *known), layering.half_space_range[1]
    for dataset in problem.fitted:
        curve = dataset.curve
        if not curve.fastest_vs_is_bound:
            continue
        leeway = np.exp(3 * curve.sigma * dataset.levels({})[0])
        for beyond, remedy in (
            (curve.value / leeway > fastest, f"the half-space's Vs is at most {fastest:g} m/s. Raise the upper"),
            (curve.value * leeway < 0.85 * slowest, f"Vs is at least {slowest:g} m/s. Lower the lower"),
        ):
            if beyond.any():
                raise InputError(
                    f"The prior cannot reach the data: {dataset.name} is {curve.value[beyond][0]:.0f} m/s at "
                    f"{curve.frequency[beyond][0]:.3g} Hz, but {remedy} bound of prior.vs_m_s, or narrow band_hz."
                )


def _has_the_modes(problem: Problem, layering: Layering) -> bool:
    """Whether enough of the prior could produce the curves for a sampler to start: about one model in 250."""
    curves, rng, found = [d.curve for d in problem.fitted if d.curve.may_not_exist], np.random.default_rng(0), 0
    for _ in range(20 if curves else 0):
        earth = problem.prior_models(layering, rng, 250)[0]
        found += np.isfinite(np.hstack([curve.predict(earth) for curve in curves])).all(axis=1).sum()
        if found >= 20:
            return True
    return not curves


def _describe(dataset: Dataset) -> str:
    curve, (low, high) = dataset.curve, dataset.scale
    errors = "stated errors" if curve.sigma_is_stated else f"no stated errors, so {curve.sigma.min():g}"
    scale = f"{low:g}" if low == high else f"a factor sampled in {low:g}-{high:.3g}"
    return (
        f"{len(curve.value)} points at {curve.frequency.min():.3g}-{curve.frequency.max():.3g} Hz, {curve.fact}; "
        f"{errors} times {scale}"
        + ", with a sampled correlation" * bool(dataset.share[1])
        + f"; the likelihood takes {len(dataset.kept)} of the points, as closer ones add nothing" * dataset.is_thinned
        + "; held out, to rank the layerings" * (dataset.use == "select")
    )


def _choices(given: ProfileSettings, resolved: ProfileSettings, problem: Problem) -> dict[str, str]:
    def span(value: tuple[float, float] | None, unit: str, stated: object) -> str:
        assert value is not None
        return f"{value[0]:g}-{value[1]:g} {unit}" + " (from the data)" * (stated is None)

    def size(layering: Layering) -> str:
        if not isinstance(layering, FixedLayering):
            return f"{layering.name} (the number of layers is sampled, under a prior from measured logs)"
        return f"{layering.name} ({layering.layers} layers, {problem.space(layering).size} parameters)"

    order = ", never falling with depth" if resolved.prior.increasing else ", in any order"
    facts = {
        "Vs prior": span(resolved.prior.vs_m_s, "m/s", given.prior.vs_m_s) + order,
        "Interfaces": span(resolved.layering.interface_depth_m, "m", given.layering.interface_depth_m),
        "Layerings": ", ".join(map(size, problem.layerings)),
    }
    if resolved.prior.water_depth_m:
        facts["Water"] = f"{resolved.prior.water_depth_m:g} m deep; depths count from its floor"
    if (water := resolved.prior.water_table_m) is not None:
        facts["Water table"] = f"sampled in {water[0]:g}-{water[1]:g} m" if isinstance(water, tuple) else f"{water:g} m"
    if known := problem.layerings[0].known:
        facts["Known layers"] = f"{len(known)}, down to {known_base(known):g} m"
    return facts
