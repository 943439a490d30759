"""Which files a new run or study may replace. The others are moved aside, so a script that reuses a name goes on."""

from pathlib import Path

from gpusim.errors import InputError
from gpusim.results.files import Keep
from gpusim.results.record import Record
from gpusim.results.storage.opening import FromNewerRelease, NotAResult, read_contents
from gpusim.tally.tally import gaps

CHECKPOINT = "checkpoint"  # the kind of an unfinished study
RESUME = "; --resume would have gone on from it"


def _completes_merge(new: Record, old: Record) -> bool:
    """Shards may be merged again and again while they run."""
    is_same_run = new.legend == old.legend and new.model == old.model
    holds_all = not any(gaps(new.tally.ranges, *held) for held in old.tally.ranges)
    return "merged" in old.provenance and is_same_run and holds_all


def why_keep(path: Path, run: Record | None) -> Keep | None:
    """Judges the file at `path`, where `run` is about to be written. With None, it is a study or a part of one."""
    try:
        old = read_contents(path)
    except NotAResult:
        return None
    except FromNewerRelease:
        return Keep("newer", "a file from a newer gpusim")
    except InputError:
        return Keep("damaged", "a damaged or unreadable file")
    if old.study is not None:
        return Keep("unfinished", "an unfinished study", RESUME) if old.study["kind"] == CHECKPOINT else None
    (record,) = old.records
    if record.is_unfinished and not (run and _completes_merge(run, record)):
        return Keep("unfinished", "an unfinished run", RESUME if run else "")
    return None if run else Keep("run", "a saved run")
