"""Makes `from gnuradio import onebitprq` give the `onebitprq` package."""

import sys

import onebitprq

sys.modules[__name__] = onebitprq
