"""What a run folder becomes in MLflow: params, metrics and tags, with the same names in every run.

A run's description is its headline.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from bayes_seis.tracking.record import Record
from bayes_seis.tracking.report import interval_text

KEY_TAG = "bayes_seis.key"
MAX_KEY_LENGTH = 250
MAX_VALUE_LENGTH = 5000
MAX_INPUT_TAGS = 20  # run.json has every hash


def safe_key(name: str) -> str:
    """A name in the characters that MLflow takes; it refuses those that look like paths, too."""
    return re.sub(r"[^\w.-]+|\.{2,}", "_", name).strip("_.")[:MAX_KEY_LENGTH] or "_"


def value_text(value: Any) -> str:
    """A setting as one would type it, and text as it is."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Settings by their dotted keys, as `--set` takes them."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def as_number(value: Any) -> float | None:
    """The number that a swept value stands for, as `[4]` layers do for 4."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def params(settings: Mapping[str, Any]) -> dict[str, str]:
    """The resolved settings, but for the name, which would be an axis of every comparison."""
    flat = flatten(settings)
    return {safe_key(key): value_text(value)[:MAX_VALUE_LENGTH] for key, value in flat.items() if key != "name"}


def estimate_columns(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Each part of each estimate, named like `vs30_m_s_q50`."""
    return {f"{name}_{part}": value for name, parts in summary["estimates"].items() for part, value in parts.items()}


def metrics(summary: Mapping[str, Any], record: Record) -> dict[str, float]:
    """Estimates and metrics, and swept numbers too, because params are text that cannot be filtered or plotted."""
    swept = {f"setting.{key}": as_number(value) for key, value in (record.case or {}).items()}
    # The UI's comparison opens on the metric that was logged first.
    medians = {f"{name}_q50": parts["q50"] for name, parts in summary["estimates"].items()}
    values = medians | estimate_columns(summary) | summary["metrics"] | swept
    return {safe_key(name): float(value) for name, value in values.items() if value is not None}


def tags(record: Record) -> dict[str, str]:
    """Where a run came from."""
    renamed = {"user": "mlflow.user", "git_commit": "mlflow.source.git.commit"}
    found = {renamed.get(name, f"version.{name}"): value for name, value in record.provenance.items()}
    for path, digest in list(record.inputs.items())[:MAX_INPUT_TAGS]:
        key = safe_key(f"sha256.{PurePath(path).name[-200:]}")
        found[f"{key}.{digest[:8]}" if key in found else key] = digest
    found["sha256"] = hashlib.sha256("".join(record.inputs.values()).encode()).hexdigest()
    if record.rerun_of:
        found["rerun_of"] = record.rerun_of
    return found | {KEY_TAG: record.key, "kind": record.kind, "name": record.name, "mlflow.source.name": "bayes-seis"}


def outcome_tags(summary: Mapping[str, Any]) -> dict[str, str]:
    """How a finished run came out. The UI draws the note as Markdown, so its markup is escaped."""
    note = re.sub(r"([\\`*_\[\]<>!#|~&])", r"\\\1", summary["headline"])
    texts = {safe_key(name): interval_text(parts) for name, parts in summary["estimates"].items()}
    answers = [f"{name} = {text}" for name, text in texts.items() if text]
    return {
        **({"answer": answers[0]} if answers else {}),
        "status": summary["status"],
        "fit": summary.get("fit", "unchecked"),
        "warnings": "\n".join(summary["warnings"])[:MAX_VALUE_LENGTH],
        "mlflow.note.content": note[:MAX_VALUE_LENGTH],
    }
