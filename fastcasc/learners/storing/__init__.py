"""Turn a learner's memory into the plain data of a pickled Agent, restore it from that data, and copy it."""
