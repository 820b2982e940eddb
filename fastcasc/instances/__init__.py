"""Ready-made models."""

from fastcasc.instances.clicks import from_clicks
from fastcasc.instances.ratings import from_ratings
from fastcasc.instances.sessions import from_sessions
from fastcasc.instances.synthetic import bandit, layered, random

__all__ = ["bandit", "from_clicks", "from_ratings", "from_sessions", "layered", "random"]
