"""Optimisations of the learners. None changes what a learner computes or, if it draws at random, the distribution."""
