"""The Ray actor that hosts APs."""

import ray

from agents.host import Host

# The engine shares out the cores itself, as a hundred actors may stand on two of them.
ApActor = ray.remote(num_cpus=0, max_restarts=-1)(Host)
