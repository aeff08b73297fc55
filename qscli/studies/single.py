"""The study of one point."""

from qscli.config.spec import Spec
from qscli.studies import plan
from qscli.studies.runner import Runner
from qscli.types.results import Results


def run(spec: Spec) -> Results:
    with Runner(spec) as runner:
        runner.run(plan.grid(spec))
        return runner.finish()
