"""What one server accepts.

A job gets 422 if any `sampler.max_seconds` asks for more than the run time, also in a sweep's cases or a nested
experiment. One that runs longer all the same is stopped, and fails.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Past these, a request gets 413 (sizes), 422 (run time) or 429 (queue) at once.

    `upload_bytes` and `files` bound one request, and `experiment_bytes` its TOML file. `run_seconds` bounds a job from
    each start, and `queue` the number of unfinished jobs.

    Examples:
        >>> from bayes_seis.service import Limits
        >>> Limits(upload_bytes=500 * 2**20, queue=20).run_seconds / 3600
        6.0
    """

    upload_bytes: int = 2 * 2**30
    experiment_bytes: int = 2**20
    files: int = 5000
    run_seconds: float = 6 * 3600
    queue: int = 200  # jobs that are queued, running or being uploaded
