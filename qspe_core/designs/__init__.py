"""Which circuits to run next, given a pair's counts so far."""
