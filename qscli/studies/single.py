"""The study of `qsim run`, which simulates one point."""

from qscli.config.spec import Spec
from qscli.studies.runner import Runner, executor_for
from qscli.types.results import Results


def run(spec: Spec) -> Results:
    """Simulate the point that `spec` describes, unless the output already holds it."""
    with executor_for(spec) as executor, Runner(spec, executor) as runner:
        if finished := runner.finished():
            return finished
        runner.run(runner.grid())
        return runner.finish()
