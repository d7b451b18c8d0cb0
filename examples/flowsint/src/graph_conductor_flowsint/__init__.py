"""Routes the writes of Flowsint's enrichers through Graph Conductor.

The base class for new enrichers is in the module `enricher`, which imports Flowsint.
"""

from .client import ConductorError
from .hook import install, uninstall

__all__ = ["ConductorError", "install", "uninstall"]
