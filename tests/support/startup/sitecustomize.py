"""Makes it an error for our code to use what a library or Python has deprecated. Python runs this as it starts."""

import warnings

OUR_MODULES = r"lcm_stream(\..*)?"
WARNINGS_OF_CHANGE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)

for kind in WARNINGS_OF_CHANGE:
    warnings.filterwarnings("error", category=kind, module=OUR_MODULES)
