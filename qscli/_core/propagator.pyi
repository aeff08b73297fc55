from qscli.types.arrays import Floats
from qscli.types.network import Schedule

def propagate(
    x: Floats, schedule: Schedule, forward: Floats, backward: Floats, decay: Floats
) -> float: ...
