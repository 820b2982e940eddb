"""Ready-made models."""

from fastcasc.instances.ratings import from_ratings
from fastcasc.instances.sessions import from_sessions
from fastcasc.instances.synthetic import bandit, layered, random

__all__ = ["bandit", "from_ratings", "from_sessions", "layered", "random"]
