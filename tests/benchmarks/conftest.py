import sys

from support.studies import CHECKOUT

sys.path.append(str(CHECKOUT))
