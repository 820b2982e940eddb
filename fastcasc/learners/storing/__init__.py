"""What a learner holds, as the plain data of a pickled Agent and back again; and copies of it."""
