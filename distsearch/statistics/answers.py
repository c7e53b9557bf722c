"""The figures of a job's contrasts, and their power."""

from collections.abc import Mapping
from typing import Any

from distsearch.fmri.model.contrast_metrics import contrast_metrics
from distsearch.fmri.model.events import Events
from distsearch.fmri.model.power import check_power, power_metrics
from distsearch.formats.job.study.study import Study


def power_settings(study: Study, options: Mapping[str, float | None]) -> dict[str, Any]:
    """The job's [power], overridden by the options that were given; empty if there is neither."""
    section = study.job.power
    given = {key: value for key, value in options.items() if value is not None}
    settings = (section.model_dump() if section else {}) | given
    if given:
        check_power(**settings)
    return settings


def contrast_answers(
    study: Study, runs: list[Events], metrics: dict[str, Any], settings: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The summary's `contrasts`, unless `figures` has them already, and its `power` if that is asked for."""
    names = [each if isinstance(each, str) else None for each in study.job.objective.contrasts or []]
    contrasts = metrics.get("contrasts") or contrast_metrics(study.model, runs, study.space, names, metrics["worst"])
    settings = settings or power_settings(study, {})
    return {"contrasts": contrasts} | ({"power": power_metrics(contrasts, **settings)} if settings else {})
