"""How much reserve power a virtual power plant can promise, and at what price.

Only the names in `__all__` are public.
"""

import lazy_loader

# So that `vppgen --help` need not wait for NumPy and HiGHS.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
