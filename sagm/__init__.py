"""The spatial autoregressive graphical model (arXiv 2308.04325), in Python and Stan."""

import lazy_loader

# __init__.pyi lists the public names. Each is imported on first use, so that `import sagm` and
# `sagm --help` are instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
