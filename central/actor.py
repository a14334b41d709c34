"""The Ray actor that hosts the central unit."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import ray

from backhaul.errors import StateLost
from central.desk import Desk
from central.survey import Survey
from central.unit import CentralUnit
from radio.threads import using_threads


@ray.remote(num_cpus=0, max_restarts=-1)
class CentralActor:
    """It starts empty, also when Ray restarts it, and says so until it is given a unit."""

    _desk: Desk | None = None

    def install(self, unit: CentralUnit | Survey, threads: int) -> None:
        self._desk = Desk(unit, threads)

    def call(self, method: str, *arguments: Any) -> Any:
        if self._desk is None:
            raise StateLost("the central actor was restarted")
        return getattr(self._desk, method)(*arguments)

    def search(self, search: Callable[[Callable[[Any], None]], Any], threads: int) -> Iterator[Any]:
        """Run the LTO. Yields each step that it passes to its argument, and last its result."""
        steps: queue.SimpleQueue[Any] = queue.SimpleQueue()
        result: Future[Any] = Future()

        def work() -> None:
            try:
                with using_threads(threads):
                    result.set_result(search(steps.put))
            except Exception as error:
                result.set_exception(error)
            steps.put(None)

        threading.Thread(target=work, daemon=True).start()
        while (step := steps.get()) is not None:
            yield step
        yield result.result()
