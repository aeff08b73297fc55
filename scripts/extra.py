"""Print the requirements of one extra, so that they can be installed without compiling again."""

import sys
from importlib.metadata import requires

for line in requires("qscli") or []:
    requirement, _, marker = line.partition(";")
    if marker.strip() == f'extra == "{sys.argv[1]}"':
        print(requirement)
