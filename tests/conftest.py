import gc
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests run two at a time

from hypothesis import settings

gc.set_threshold(100_000)  # imports and numba's compiler make millions of objects, and little garbage
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
