"""Standard errors and power as a lab's GLM will give them. docs/glm.md states the assumptions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsearch.fmri.model.contrast_metrics import degrees_of_freedom, peak_heights_of
from distsearch.fmri.model.glm_scorer import GlmScorer
from distsearch.fmri.model.power import PowerSettings
from distsearch.fmri.model.run_by_run import run_by_run, runs_of_a_person
from distsearch.fmri.model.stimuli import Saturation
from distsearch.fmri.model.streaks import longest_streak
from distsearch.fmri.model.time_course import TimeCourse
from distsearch.summary.contrasts import ContrastPower, GlmAnswers, MissingRuns, Power, StreakEffect
from distsearch.summary.glm import GlmContrast


def glm_power(
    scorers: Sequence[GlmScorer],
    contrasts: Sequence[GlmContrast],
    settings: PowerSettings,
    saturation: Saturation,
    runs_apart: bool,
) -> Power:
    """`scorers` are those of one design at each rho, of which the worst counts."""
    model, runs, trial_spread = scorers[0].model, scorers[0].events, settings.trial_spread or 0.0
    by_rho = [_variances(each, runs_apart, trial_spread > 0) for each in scorers]
    from_noise, from_trials, missing = zip(*by_rho, strict=True)
    peaks = peak_heights_of(model, runs)
    noise_sds = np.array([[noise_sd(each, settings.tsnr)] for each in scorers])
    noise_errors = peaks * (noise_sds * np.sqrt(from_noise)).max(axis=0)
    trial_errors = peaks * trial_spread * np.sqrt(from_trials).max(axis=0)
    freedom = degrees_of_freedom(model, runs, fits=runs_of_a_person(runs) if runs_apart else 1)
    entries = []
    for each, noise_error, trial_error, own in zip(contrasts, noise_errors, trial_errors, missing[0], strict=True):
        error = float(np.hypot(noise_error, trial_error))
        mean = settings.answers(error, freedom, each.saturated_capture.mean)
        least = settings.answers(error, freedom, each.saturated_capture.least)
        glm = GlmAnswers(
            noise_error=float(noise_error) if mean.standard_error else None,
            trial_spread_error=float(trial_error) if mean.standard_error else None,
            smallest_effect_at_least_capture=least.smallest_effect,
            people_at_least_capture=least.people,
            power_at_least_capture=least.power,
            reliability_at_least_capture=least.reliability,
        )
        streak = _streak(scorers[0], each, settings.effect, saturation)
        entries.append(ContrastPower(name=each.name, answers=mean, glm=glm, missing=own, streak=streak))
    analysis = model.analysis
    return replace(
        settings.result(entries),
        model=analysis.name,
        trial_spread=trial_spread,
        runs="apart" if runs_apart else "together",
        lag=float(analysis.lags[analysis.main].round(6)) if isinstance(analysis, TimeCourse) else None,
    )


def noise_sd(scorer: GlmScorer, tsnr: float) -> float:
    """Of the whitened noise, in percent of the signal."""
    return 100 / tsnr * scorer.model.noise_scale(scorer.events, scorer.rho)


def missing_run_notes(power: Power) -> list[str]:
    """Warnings for the contrasts that some runs cannot estimate by themselves."""
    notes, shares = [], []
    for each in power.contrasts:
        if not (each.missing and each.answers.standard_error):
            continue
        if each.missing.share_without_estimate == 1:
            notes.append(
                f"No run can estimate {each.name} by itself, so its power is for one GLM of all runs together, as "
                "AFNI fits it."
            )
        elif short := each.missing.share_short_of_a_run:
            none = each.missing.share_without_estimate
            lost = f" ({_people(none)} in all their runs, who are not counted among the people needed)" if none else ""
            shares.append(f"{each.name} for {_people(short)}{lost}")
    if shares:
        notes.append(
            f"In one run or more, a contrast cannot be estimated: {'; '.join(shares)}. Power averages the runs that "
            "can estimate it. Neither SPM nor nilearn leaves such a run out unaided, so do that yourself, or fit all "
            'runs together (analysis.runs = "together").'
        )
    return notes


def _people(share: float) -> str:
    return "everyone" if share == 1 else f"about {min(max(share, 0.01), 0.99):.0%} of people"


def _variances(
    scorer: GlmScorer, runs_apart: bool, with_trials: bool
) -> tuple[np.ndarray, np.ndarray, list[MissingRuns | None]]:
    """Each contrast's variances from noise and from single trials, and the runs in which it is missing."""
    noise = scorer.main_variances
    trials = scorer.trial_variances() if with_trials else np.zeros(len(noise))
    if not runs_apart:
        return noise, trials, [None] * len(noise)
    apart = run_by_run(scorer, with_trials)
    is_held = apart.without_any < 1
    missing: list[MissingRuns | None] = [
        MissingRuns(share_short_of_a_run=short, share_without_estimate=none)
        for short, none in zip(apart.short_of_a_run.tolist(), apart.without_any.tolist(), strict=True)
    ]
    return np.where(is_held, apart.noise_variances, noise), np.where(is_held, apart.trial_variances, trials), missing


def _streak(
    scorer: GlmScorer, contrast: GlmContrast, effect: float | None, saturation: Saturation
) -> StreakEffect | None:
    analysis = scorer.model.analysis
    if effect is None or not analysis.has_shapes:
        return None
    streak = longest_streak(analysis.name, scorer.events, np.array(contrast.weights), saturation)
    return StreakEffect(streak_events=streak.events, streak_effect=effect * streak.height)
