"""Print the requirements of one extra, so that they can be installed without compiling again.

With --lowest instead, print every declared lower bound as a pin.
"""

import sys
from importlib.metadata import requires

for line in requires("qscli") or []:
    requirement, _, marker = line.partition(";")
    if sys.argv[1] == "--lowest" and ">=" in requirement and "lint" not in marker:
        print(requirement.replace(">=", "=="))
    elif marker.strip() == f'extra == "{sys.argv[1]}"':
        print(requirement)
