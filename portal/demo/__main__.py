"""The step that fills the demo's data folder. The arguments are the sample upstream's ports."""

import gc
import logging
import sys
from pkgutil import resolve_name

import django

# The step is short and makes little garbage, so looking for it would only slow the start.
gc.disable()
django.setup()
# The sample history has a card that is declined, which is no news for the terminal.
logging.getLogger("billing.cards.stripe").setLevel(logging.ERROR)
resolve_name("portal.demo.greeting:prepare")([int(port) for port in sys.argv[1:]])
# Python would still search everything once more as it exits, for a quarter of a second.
gc.freeze()
