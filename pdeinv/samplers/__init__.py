"""Markov kernels on white noise, whose mixing does not depend on the mesh."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
