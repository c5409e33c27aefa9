"""Running replicates on the local cores, in batches on an accelerator, or on Dask; and keeping them as they finish."""

import json
import os
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from .._progress import progress_bar
from .._threads import as_finished, cores, started
from ..errors import InputError, require
from ..inference.mode.batched import batch_size
from ..model.compiled.xla import on_accelerator
from ..storage import Stored, write_json
from ..storage.files import json_checksum
from ..storage.model_file import FORMAT_VERSION, check_version

if TYPE_CHECKING:
    from distributed import Client

Task = Callable[[Sequence[int]], list[Stored]]
"""From replicates' indices to their results, as plain data."""


class Checkpoints:
    """A folder with a file for each finished replicate. It refuses work with another `identity`."""

    def __init__(
        self, folder: str | os.PathLike[str], identity: Mapping[str, object], values: np.ndarray
    ) -> None:
        self.folder = Path(folder)
        manifest, summary = self.folder / "manifest.json", np.append(values.mean(0), values[-1]).tolist()
        if not manifest.exists():
            require(
                not any(self.folder.glob("replicate_*.json")),
                f"{self.folder} has replicates but no manifest.json. Use another folder.",
            )
            write_json({"format_version": FORMAT_VERSION, **identity, "values": summary}, manifest)
        stored = self._read(manifest)
        if not isinstance(stored, dict):
            raise InputError(f"{manifest} is damaged. Use another folder.")
        check_version(stored.get("format_version"), manifest)
        changed = [name for name in identity if stored.get(name, identity[name]) != identity[name]]
        if not changed and (
            len(stored["values"]) != len(summary)
            or not np.allclose(stored["values"], summary, rtol=1e-4, atol=1e-6)
        ):
            changed = ["parameter values"]
        require(
            not changed,
            f"{self.folder} holds replicates made with different {' and '.join(changed)}, so it cannot be resumed. "
            "Use another folder, or delete that one.",
        )

    @staticmethod
    def _read(path: Path) -> Stored | None:
        try:
            return json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None

    def _path(self, index: int) -> Path:
        return self.folder / f"replicate_{index:06d}.json"

    def load(self, index: int) -> Stored | None:
        """A finished replicate, or None. One that cannot be read, or is damaged, is run again."""
        result = self._read(self._path(index))
        if isinstance(result, dict) and "checksum" in result:
            return result if result.pop("checksum") == json_checksum(result) else None
        return result

    def store(self, index: int, result: Stored) -> None:
        write_json(dict(result) | {"checksum": json_checksum(result)}, self._path(index))


def _in_batches(indices: list[int], batched: bool, workers: int = 1) -> list[list[int]]:
    """Equal batches, and at least one for each worker. The last may be a little short."""
    size = batch_size(-(-len(indices) // workers)) if batched else 1
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _locally(
    task: Task, indices: list[int], batched: bool | None
) -> Iterator[tuple[list[int], list[Stored]]]:
    batched = on_accelerator() if batched is None else batched
    batches = _in_batches(indices, batched)
    with started(task, batches, 1 if batched else cores()) as futures:
        batch_of = dict(zip(futures, batches, strict=True))
        for future in as_finished(futures):
            yield batch_of[future], future.result()


class _Sealed:
    """Keeps Dask from taking the task apart in search of futures."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _unseal(key: str, pickled: bytes) -> _Sealed:
    """Unpickling a script's class in its own process would cut its methods off from the script's variables."""
    return _SENT.get(key) or _Sealed(pickle.loads(pickled))


_SENT: dict[str, _Sealed] = {}  # By this process, for any workers that are threads of it.


def _run_sealed(sealed: _Sealed, batch: list[int]) -> list[Stored]:
    return sealed.task(batch)


def _on_dask(
    task: Task, indices: list[int], batched: bool | None, client: "Client | str"
) -> Iterator[tuple[list[int], list[Stored]]]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError(
            "running on a cluster needs Dask. Install jaxassess with its `dask` extra."
        ) from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, timeout=20, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"no Dask scheduler answers at {client} ({error}). Check the address."
                ) from None
        assert not isinstance(client, str)
        # The task travels as the result of another, which the scheduler can make again if its worker dies.
        _SENT[key := uuid.uuid4().hex] = _Sealed(task)
        stack.callback(_SENT.pop, key)
        shared = client.submit(_unseal, key, cloudpickle.dumps(task), pure=False)
        while indices and not shared.done():  # A cluster may start its workers only once it has work.
            time.sleep(0.05)
        devices = {} if batched is False else client.run(on_accelerator, on_error="ignore")
        batches = _in_batches(indices, batched or any(devices.values()), max(len(devices), 1))
        futures = {client.submit(_run_sealed, shared, batch, pure=False): batch for batch in batches}
        try:
            finished = distributed.as_completed(futures, loop=client.loop)
            while futures:
                for future in finished.next_batch(block=False):
                    yield futures.pop(future), future.result()
                time.sleep(0.05)  # Unlike a wait, a sleep can be interrupted on Windows.
        finally:
            client.cancel(list(futures))


def run_replicates(
    task: Task,
    count: int,
    description: str,
    progress: bool,
    client: "Client | str | None" = None,
    checkpoints: Checkpoints | None = None,
    batched: bool | None = False,
) -> list[Stored]:
    """The results of replicates 0 to `count` - 1, in order. `batched=None` makes batches if a worker has a GPU."""
    results = [checkpoints.load(index) if checkpoints else None for index in range(count)]
    missing = [index for index, result in enumerate(results) if result is None]
    with progress_bar(description, count, progress) as advance:
        advance.begin("", count, done=count - len(missing))
        finished = (
            _locally(task, missing, batched) if client is None else _on_dask(task, missing, batched, client)
        )
        for batch, outcomes in finished:
            for index, outcome in zip(batch, outcomes, strict=True):
                results[index] = outcome
                if checkpoints:
                    checkpoints.store(index, outcome)
            advance(len(batch))
    return cast(list[Stored], results)
