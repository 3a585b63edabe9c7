"""
On one machine, a JVM takes longer to start than most stages of a small run take to finish. So a job goes on
with the next stages, whose tasks then find their work done. A task that is cleared always submits its own.
"""

import itertools

from dac_tasks.artifacts.runs import Run, ahead_marker

OWN_JOB = ("weigh", "publish")  # weigh is long, so its time limit and its log must be its own task's


def stages_ahead(run: Run, stage: str) -> list[str]:
    """None once the stage has succeeded, as only that task may have been cleared."""
    if run.receipt(stage) is not None:
        return []
    later = run.stages[run.stages.index(stage) + 1 :]
    return list(itertools.takewhile(lambda name: name not in OWN_JOB and run.receipt(name) is None, later))


def claim_work_done_ahead(run: Run, stage: str) -> bool:
    """If there is none, the stage is about to run, which outdates what was done ahead of it."""
    is_done = ahead_marker(run.folder, stage).exists()
    for name in [stage] if is_done else run.stages[run.stages.index(stage) + 1 : -1]:
        ahead_marker(run.folder, name).remove()
    return is_done
