"""The study of one point."""

from qscli.config.spec import Spec
from qscli.studies import plan
from qscli.studies.runner import Runner, executor_for
from qscli.types.results import Results


def run(spec: Spec) -> Results:
    with executor_for(spec) as executor, Runner(spec, executor) as runner:
        if finished := runner.finished():
            return finished
        runner.run(plan.grid(spec))
        return runner.finish()
