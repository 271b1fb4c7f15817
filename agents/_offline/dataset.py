"""A data set: its arrays, its file, and its forms for other libraries."""

import hashlib
import re
import shutil
import zipfile
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from farmenv._plumbing.checks import Flags, Floats, Ints, Rule, check_keys, within
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv._plumbing.files import check_version, refuse_existing, replacing
from farmenv.agents._migrations import present_dataset

FORMAT_VERSION = 2
#: The first is for an estimator or a learner.
FEWEST_ARRIVALS, MOST_ARRIVALS = 100, 20_000_000
#: Unpacked. The largest data set that `collect` makes has less.
_MOST_BYTES = 4 * 2**30
_BY_ARRIVAL = {
    "observations": np.int64,
    "actions": np.int64,
    "rewards": np.float64,
    "next_observations": np.int64,
    "propensities": np.float64,
    "accepted": np.bool_,
    "blocked": np.bool_,
    "dt": np.float64,
}
_BY_OBSERVATION = {"prices": np.float64, "features": np.float32, "states": np.int64}
_ORIGIN = Rule[tuple[int, ...]](tuple[int, int] | tuple[()], "two whole numbers")


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """One unbroken stream of arrivals in the Grid environment. Its arrays are read-only.

    The first eight have an entry for each arrival. `features`, `prices` and `states` have a row for
    each observation that there can be, so `features[observations]` has one for each arrival.
    """

    observations: Ints
    actions: Ints
    rewards: Floats
    next_observations: Ints
    #: The chance with which the logging policy took the action.
    propensities: Floats
    #: These three are as in the environment's `info`.
    accepted: Flags
    blocked: Flags
    dt: Floats
    #: The observation of the Scaled environment.
    features: NDArray[np.float32]
    #: The price of each action. It has the shape of a policy.
    prices: Floats
    #: The observation of `ServerFarm-v0`.
    states: Ints
    #: What its columns hold: "busy", and then any of "count", "job_class" and "regime".
    state_columns: tuple[str, ...]
    #: A number that logs of the same jobs share, and the place of the first arrival among those.
    _origin: tuple[int, ...] = ()
    #: Whether the farm's throughput may fall as it fills. No log of a farm that ran well can tell.
    _may_jam: bool = True

    def __post_init__(self) -> None:
        for table, axes in (_BY_ARRIVAL, 1), (_BY_OBSERVATION, 2):
            for name, dtype in table.items():
                object.__setattr__(self, name, _read_only(name, getattr(self, name), dtype, axes))
            if len(lengths := {len(getattr(self, name)) for name in table}) > 1:
                raise InputError(f"{', '.join(table)} must have one length, not {sorted(lengths)}")
        names = tuple(map(str, np.ravel(self.state_columns)))
        object.__setattr__(self, "state_columns", names)
        origin = self._origin or (stream_number(self.dt.tobytes() + self.actions.tobytes()), 0)
        object.__setattr__(self, "_origin", origin)
        self._check_values()

    def _check_values(self) -> None:
        count, actions = self.prices.shape
        for name, end in (
            ("observations", count),
            ("next_observations", count),
            ("actions", actions),
        ):
            if getattr(self, name).max() >= end:
                raise InputError(f"{name} must be below {end}, since prices is {count} × {actions}")
        if not (self.propensities.min() > 0 and self.propensities.max() <= 1):
            raise InputError("propensities must be above 0, and at most 1")
        if not np.array_equal(self.next_observations[:-1], self.observations[1:]):
            raise InputError(
                "a data set must be one unbroken stream, in which each of next_observations is the "
                "following arrival's observation"
            )
        names = " ".join(self.state_columns)
        is_known = re.fullmatch("busy(( count)* job_class)?( regime)?", names)
        if not is_known or len(self.state_columns) != self.states.shape[1]:
            raise InputError("state_columns must name the columns of states")

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy goes through the constructor too, and so stays read-only."""
        return Dataset, tuple(vars(self).values())

    def __len__(self) -> int:
        return len(self.observations)

    def __getitem__(self, arrivals: slice) -> "Dataset":
        """A stretch of the stream, as in `dataset[:1000]`."""
        if not isinstance(arrivals, slice):
            raise TypeError("a data set takes only a slice, as in dataset[:1000]")
        if not (kept := range(len(self))[arrivals]):
            raise InputError(f"that slice holds none of the data set's {len(self):,} arrivals")
        stream, first = self._origin
        stretch = {name: getattr(self, name)[arrivals] for name in _BY_ARRIVAL}
        return replace(self, **stretch, _origin=(stream, first + kept.start))

    def __repr__(self) -> str:
        return "<Dataset of {:,} arrivals, {:,} observations and {:,} actions>".format(
            len(self), *self.prices.shape
        )

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file in NumPy's .npz format, which `load_dataset` reads."""
        refuse_existing(Path(path), overwrite)
        with replacing(Path(path), overwrite) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, version=FORMAT_VERSION, **vars(self))

    def to_d3rlpy(self) -> dict[str, NDArray[Any]]:
        """The arguments of `d3rlpy.dataset.MDPDataset`, whose observations are the features."""
        return {
            "observations": self.features[self.observations],
            "actions": self.actions.copy(),
            "rewards": self.rewards.astype(np.float32),
            "terminals": np.zeros(len(self), np.float32),
            "timeouts": self._is_last().astype(np.float32),
        }

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Store it as a Minari data set of one episode, and return that.

        `infos["propensity"]` is aligned with the observations, so it ends with a NaN. `metadata`,
        such as `author`, goes to `minari.create_dataset_from_buffers`.
        """
        try:
            import minari
            from minari.data_collector import EpisodeBuffer
            from minari.storage import get_dataset_path
        except ModuleNotFoundError:
            raise missing_extra("to_minari", "minari") from None
        # Minari makes the folder first, and one with a bad name spoils its listing of all others.
        if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v[0-9]+", dataset_id):
            raise InputError(f"a Minari id must be like 'farm/random-v0', not {dataset_id!r}")
        arrays: dict[str, Any] = {
            "observations": np.append(self.observations, self.next_observations[-1]),
            "actions": self.actions,
            "rewards": self.rewards,
            "terminations": np.zeros(len(self), bool),
            "truncations": self._is_last(),
            "infos": {"propensity": np.append(self.propensities, np.nan)},
        }
        observation_space, action_space = map(spaces.Discrete, self.prices.shape)
        try:
            folder = get_dataset_path(dataset_id)
        except OSError as error:
            raise InputError(f"cannot make Minari's folder of data sets: {error}") from None
        if folder.exists():
            raise InputError(f"the Minari data set {dataset_id} already exists, in {folder}")
        try:
            return minari.create_dataset_from_buffers(
                dataset_id,
                [EpisodeBuffer(**arrays)],
                observation_space=observation_space,
                action_space=action_space,
                **metadata,
            )
        except BaseException as error:
            shutil.rmtree(folder, ignore_errors=True)  # Half a data set would keep the id taken.
            if isinstance(error, TypeError | ValueError | OSError):
                raise InputError(f"Minari cannot store this: {error}") from error
            raise

    def _is_last(self) -> Flags:
        return np.asarray(np.arange(len(self)) == len(self) - 1)


def stream_number(source: bytes) -> int:
    return int.from_bytes(hashlib.sha256(source).digest()[:7])


def _read_only(name: str, values: Any, dtype: Any, axes: int) -> NDArray[Any]:
    given = np.asarray(values)
    if given.ndim != axes or not given.size or not np.can_cast(given.dtype, dtype, "same_kind"):
        raise InputError(
            f"{name} must be a {axes}-dimensional array of {np.dtype(dtype)} that is not empty, "
            f"not {given.dtype} of shape {given.shape}"
        )
    array = given.astype(dtype)
    if not (array.min() >= 0 and np.isfinite(array.max())):
        raise InputError(f"{name} must hold only finite numbers, each 0 or more")
    array.flags.writeable = False
    return array


def payments(data: Dataset) -> Floats:
    """What a sale brings, by observation and action: the price, unless billing is by time."""
    quoted = data.prices[data.observations, data.actions] @ data.accepted
    return np.asarray(data.prices * (data.rewards.sum() / quoted if quoted else 1.0))


def require_usable(dataset: object) -> None:
    if not isinstance(dataset, Dataset):
        raise InputError(
            f"dataset must come from collect or load_dataset, and not be a {type(dataset).__name__}"
        )
    if len(dataset) < FEWEST_ARRIVALS:
        raise InputError(
            f"dataset must have at least {FEWEST_ARRIVALS} arrivals, not {len(dataset)}"
        )


def load_dataset(path: str | PathLike[str]) -> Dataset:
    """Read what `Dataset.save` wrote. This runs no code.

    Args:
        path: The file.

    Example:
        >>> collect("paper", [[0.5, 0.5]] * 6, 1000, grid=[1.0, 1.5]).save("test.npz")
        >>> len(load_dataset("test.npz"))
        1000
    """
    with within(path):
        arrays = _arrays_in(Path(path))
        if "version" not in arrays:
            raise InputError("it has no format version, so Dataset.save did not write it")
        check_version({"version": (version := arrays.pop("version").tolist())}, FORMAT_VERSION)
        arrays = present_dataset(version, arrays)
        check_keys(arrays, [each.name for each in fields(Dataset)])
        arrays["_origin"] = _ORIGIN("_origin", arrays["_origin"])
        arrays["_may_jam"] = arrays["_may_jam"].tolist() is not False
        return Dataset(**arrays)


def _arrays_in(path: Path) -> dict[str, Any]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror})") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise InputError("its arrays are larger than the limit of 4 GiB")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
    except InputError:
        raise
    except Exception as error:  # Damage shows in many ways, in zipfile, zlib and NumPy.
        raise InputError(f"the file is cut short, damaged, or no data set ({error})") from None
