"""`make bench`: every speed benchmark that takes minutes. It exits with 1 if a target is missed."""

import sys

from benchmarks import allocation, frames, kernel

sys.exit(max([kernel.main(), frames.main(), allocation.main()]))
