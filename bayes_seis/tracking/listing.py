"""MLflow's list of runs: names that tell runs apart, and the columns that it opens on.

A run's name is the experiment's `name`, after its folder's if it is only that of the kind. Then comes what was set with
`--set`, swept, or edited since the first run of that name.
"""

import json
import tomllib
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from bayes_seis.tracking import entries
from bayes_seis.tracking.record import Record
from bayes_seis.tracking.store import Store

SERIES_TAG = "bayes_seis.series"  # the same for all runs of one experiment at one site
VIEW = "bayes-seis"
MAX_VARIED = 3  # settings in a name
MAX_VALUE_LENGTH = 24
MAX_MEDIANS = 3  # columns, beside the answer in words
RECENT_RUNS = 200
NAME_WIDTH = {"attributes.`Run Name`": 340}  # in pixels; by default, what was varied is cut off


def site_name(record: Record) -> str:
    """The run's name, after that of its site if it has no name of its own."""
    return f"{record.site}: {record.name}" if record.site else record.name


def series_tag(record: Record) -> dict[str, str]:
    """The tag by which later runs find the first of their series."""
    return {SERIES_TAG: entries.safe_key(f"{record.kind} {site_name(record)}")}


def listed_name(store: Store, record: Record, params: Mapping[str, str]) -> str:
    """The site, and then the settings that were swept, overridden, or changed since the first run of its series."""
    given = tomllib.loads(record.experiment)
    written = entries.flatten(given)
    varied = {key: value for key, value in written.items() if _is_under(key, record.overridden)}
    note = ""
    if (first := _first_of_series(store, record)) is not None:
        for key, value in written.items():
            logged = entries.safe_key(key)
            if _brief(params.get(logged)) != _brief(first.data.params.get(logged)):
                varied[key] = value
        note = "other inputs" if first.data.tags.get("sha256") != entries.tags(record)["sha256"] else ""
    words = [f"{key}={_brief(entries.value_text(value))}" for key, value in varied.items() if key != "name"]
    words = [*entries.flatten(given.get("grid", {})), *(word for word in words if not word.startswith("grid."))]
    shown = ", ".join(words[:MAX_VARIED] + ["…"] * (len(words) > MAX_VARIED)) or note
    return f"{site_name(record)} ({shown})" if shown else site_name(record)


def _is_under(key: str, parents: list[str]) -> bool:
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)


def _brief(text: str | None) -> str | None:
    """A value for a name. Of a path that is the last part, so that a project's move changes nothing."""
    if text is None:
        return None
    if "/" in text or "\\" in text:
        text = PurePath(text.strip('[]"')).name
    return text if len(text) <= MAX_VALUE_LENGTH else f"{text[: MAX_VALUE_LENGTH - 1]}…"


def _first_of_series(store: Store, record: Record) -> Any:
    wanted = f"tags.`{SERIES_TAG}` = '{series_tag(record)[SERIES_TAG]}'"
    wanted += f" and attributes.start_time < {int(record.started * 1000)}"
    found = store.client.search_runs([store.experiment_id], wanted, max_results=1, order_by=["start_time ASC"])
    return next(iter(found), None)


def save_view(store: Store) -> None:
    """Save the view `VIEW` of the list. By itself, the UI shows who ran what and when, but no result."""
    runs = store.client.search_runs([store.experiment_id], max_results=RECENT_RUNS)
    answered = dict.fromkeys(run.data.tags["answer"].partition(" ")[0] for run in runs if "answer" in run.data.tags)
    present = {name for run in runs for name in run.data.metrics}
    medians = [f"{name}_q50" for name in answered if f"{name}_q50" in present][:MAX_MEDIANS]
    widths = {"tags.`answer`": 240, "tags.`status`": 125}
    widths |= {f"tags.`{name}`": 100 for name in ("fit",) if any(name in run.data.tags for run in runs)}
    widths |= {f"metrics.`{name}`": 140 for name in medians}
    widths["attributes.`Description`"] = 700
    placed = NAME_WIDTH | widths
    view = {"selectedColumns": list(widths), "columnOrder": list(placed), "columnWidths": placed}
    store.client.set_experiment_tag(store.experiment_id, f"mlflow.sharedViewState.{VIEW}", json.dumps(view))
