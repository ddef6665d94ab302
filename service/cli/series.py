"""Several inputs in one command, under one recipe. What is finished is recorded beside the outputs."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import typer

from ...solvers.common.errors import Cancelled, InputError
from ...solvers.common.serialising import from_json
from ...solvers.problem.result import Reason
from ...storage import zarr_layout
from ...storage.export import Export
from ...storage.results import StoredResult
from ...storage.store import Store, new_id
from ...workers.cluster.supervision import Progress
from ...workers.errors import explain
from ...workers.job.description import Job, with_changes
from ...workers.job.fields import parse
from ...workers.tasks.file_source import FileSource
from .. import outputs
from ..showing.series import Member, marked, picture_of, series_report, table_of
from .bar import Bar, Follower
from .clusters import cluster_for
from .delivery import Company
from .execution import exit_if_warned, require_one_place, solve_anywhere
from .flags import NAME, Changes, Running
from .inputs import file_source, state_of
from .printing import say, say_json, say_table, tell
from .work_folder import WorkFolder

Describe = Callable[[str, FileSource], dict[str, Any]]  # the job for one input, before the flags
VERSION = 1  # of the records
_RECIPE = "recipe"


class Series(ExitStack):
    """The first that is finished sets the recipe, unless --like or --each is given."""

    def __init__(
        self, describe: Describe, operators: tuple[str, ...], changes: Changes, running: Running, each: bool
    ) -> None:
        super().__init__()
        require_one_place(running)
        self.describe, self.changes, self.running, self.each = describe, changes, running, each
        self.operators = operators  # that the command gives
        self.template = running.out or f"{NAME}-flexrecon.zarr"
        if NAME not in self.template:
            raise InputError(f"Each input needs an output of its own. Put {NAME} in -o, as in -o 'out/{NAME}.tif'.")
        if running.psf_out and NAME not in running.psf_out:
            raise InputError(f"Each input has a PSF of its own. Put {NAME} in --psf-out.")
        for option in ("like", "continue_from"):
            if option in changes and (each or option != "like"):
                raise InputError(f"--{option.replace('_', '-')} does not go with {'--each' if each else 'a series'}.")
        self.output_for("any")  # which refuses an unknown format
        if not running.server and (like := changes.get("like", {}).get("source")):
            StoredResult(like)  # so that its absence is told once
        self.folder = Path(self.template.partition(NAME)[0] + "x").parent
        digest = hashlib.sha256(str(Path(self.template).absolute().relative_to(self.folder.absolute())).encode())
        self.records = self.folder / f".flexrecon-series-{digest.hexdigest()[:8]}"
        self.members: dict[str, Member] = {}
        self.recipe: dict[str, Any] | None = None
        self.bar, self._company = Bar(), None

    def output_for(self, name: str) -> outputs.Output:
        return outputs.Output.of(self.template.replace(NAME, name), Export(self.running.bits))

    def _record(self, name: str) -> Path:
        return self.records / f"{name if name == _RECIPE else hashlib.sha256(name.encode()).hexdigest()[:24]}.json"

    def _load(self, name: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            return json.loads(self._record(name).read_bytes())
        return {}

    def _save(self, name: str, record: dict[str, Any]) -> None:
        zarr_layout.replace_file(
            str(self._record(name)), json.dumps({"version": VERSION, "bits": self.running.bits} | record).encode()
        )

    def _is_written(self, name: str) -> bool:
        path = self.output_for(name).path
        return outputs.is_taken(path) and not WorkFolder(path).may_replace(path)

    def is_finished(self, name: str, state: str | None = None) -> bool:
        """With a `state`, only if the input was in that state then. The member is listed as it was recorded."""
        record = self._load(f"/{name}")
        is_stale = state and record.get("state", state) != state
        if is_stale or not self._is_written(name) or (self.running.overwrite and name not in self.members):
            return False
        if (bits := record.get("bits", self.running.bits)) != self.running.bits:
            flag = f"--bits {bits}" if bits else "no --bits"
            raise InputError(f"The outputs so far were written with {flag}. Give the same, another -o, or --overwrite.")
        known = from_json(Member, record["member"]) if record else Member(name, "successful")
        self.members.setdefault(name, replace(known, status="skipped"))
        return True

    def job_for(self, given: str, files: FileSource) -> Job:
        like = {"like": {"recipe": self.recipe}} if self.recipe else {}
        return parse(Job, with_changes(self.describe(given, files), self.changes | like))

    @property
    def _needs_recipe(self) -> bool:
        return not (self.recipe or self.each or "like" in self.changes)

    def _find_recipe(self) -> None:
        """That of an earlier run, as long as one of its outputs is still there."""
        skipped = [name for name, member in self.members.items() if member.status == "skipped"]
        self.recipe = self._load(_RECIPE).get(_RECIPE) if skipped else None
        for name in skipped if not self.recipe and self.output_for("any").format == "zarr" else ():
            with suppress(InputError):
                self.recipe = self.recipe or StoredResult(str(self.output_for(name).path)).recipe

    def company(self) -> Company:
        """The cluster is started only once there is something to solve."""
        if not self._company:
            self.records.mkdir(parents=True, exist_ok=True)
            running, store = self.running, Store(str(self.records))
            cluster = None if running.server else self.enter_context(cluster_for(running, running.workers or 1, store))
            is_shared = cluster and len(cluster.nodes()) > 1
            self._company = Company(cluster, Follower(self.bar), new_id() if is_shared else None)
        return self._company

    def _solved(self, name: str, given: str) -> Member:
        state, member = state_of(given), Member(name, "successful")

        def keep(result: StoredResult) -> None:
            """Before the output appears, so that no output is without its record."""
            nonlocal member
            if self._needs_recipe:
                self._save(_RECIPE, {_RECIPE: result.recipe})
                self.recipe = result.recipe
            member = replace(member, summary=result.summary, picture=picture_of(result))
            self._save(f"/{name}", {"member": asdict(member), "state": state})

        report = self.running.report and NAME in str(self.running.report) and str(self.running.report)
        own = replace(self.running, overwrite=True, report=Path(report.replace(NAME, name)) if report else None)
        own.psf_out = own.psf_out and own.psf_out.replace(NAME, name)
        with file_source(self.folder / "any") as files:
            job, company = self.job_for(given, files), replace(self.company(), keep=keep)
            summary = solve_anywhere(job, own, self.output_for(name), files, company)
        if summary["reason"] == Reason.CANCELLED:
            raise Cancelled
        self._save(f"/{name}", {"member": asdict(member := replace(member, summary=summary)), "state": state})
        return member

    def _solve(self, name: str, given: str) -> None:
        try:
            if self.company().watcher.signal():
                raise Cancelled
            member = self._solved(name, given)
        except Cancelled:
            member = Member(name, "dismissed")
        except Exception as error:
            member = Member(name, "failed", error=explain(error))
        self.members[name] = member
        for text in (member.summary or {}).get("warnings", ()):
            tell(f"Warning: {name}: {text}")
        tell(f"{name}: {member.error or member.status}")

    def run(self, inputs: dict[str, str]) -> None:
        """By their names. One after the other until there is a recipe, and then one on each worker."""
        if self._needs_recipe:
            self._find_recipe()
        left, began, cluster = list(inputs.items()), time.monotonic(), self.company().cluster
        self.bar.report(Progress("series", 0, len(inputs)))
        with ThreadPoolExecutor(max(len(cluster.nodes()), 1) if cluster else 1) as pool:
            try:
                while left:
                    count = 1 if self._needs_recipe else len(left)
                    futures, left = [pool.submit(self._solve, *pair) for pair in left[:count]], left[count:]
                    for done, _ in enumerate(as_completed(futures), len(inputs) - len(left) - count + 1):
                        seconds = (len(inputs) - done) * (time.monotonic() - began) / done
                        self.bar.report(Progress("series", done, len(inputs), seconds_left=seconds))
            except BaseException:
                self.company().watcher.is_abandoned = True
                raise

    def write_report(self, names: Iterable[str]) -> None:
        if (path := self.running.report) and NAME not in str(path) and self.members:
            members = marked([self.members[name] for name in names if name in self.members])
            with outputs.replacing(path) as fresh:
                fresh.write_bytes(series_report(f"The series {self.template}", members, not self.each))

    def __enter__(self) -> "Series":
        if (report := self.running.report) and NAME not in str(report):
            outputs.require_report(report, self.running.overwrite or self.records.exists())
        self.enter_context(self.bar)
        return self

    def conclude(self, names: Iterable[str]) -> None:
        """The last table. Exits with 130 if any was interrupted, and else with 1 if any failed."""
        self.write_report(names := list(names))
        members = marked([self.members[name] for name in names if name in self.members])
        if self.running.json:
            shown = ({**asdict(it), "output": str(self.output_for(it.name).path)} for it in members)
            say_json({"members": [{key: own[key] for key in own if key != "picture"} for own in shown]})
        else:
            say_table(*table_of(members))
        for status, word, code in (("dismissed", "Not finished", 130), ("failed", "Failed", 1)):
            if found := [member.name for member in members if member.status == status]:
                tell(f"{word}: {', '.join(found)}. The same command tries them again.")
                raise typer.Exit(code)
        exit_if_warned(
            self.running, *({"warnings": it.stands_out or (it.summary or {}).get("warnings")} for it in members)
        )


def run_series(series: Series, inputs: dict[str, str]) -> None:
    written = {series.output_for(name).path.absolute(): name for name in inputs}
    # A pattern may match what an earlier run wrote.
    inputs = {name: given for name, given in inputs.items() if written.get(Path(given).absolute(), name) == name}
    # A mistake in the flags is told once. A cone takes those of every beam, but for a fan's detector.
    operator = "fan" if "operator.detector" in series.changes else series.operators[-1]
    parse(Job, with_changes({"data": {"source": "any"}, "operator": {"type": operator}}, series.changes))
    left = {name: given for name, given in inputs.items() if not series.is_finished(name)}
    if series.running.dry_run:
        plan = {given: str(series.output_for(name).path) for name, given in left.items()}
        lines = [
            *(f"{given} -> {output}" for given, output in plan.items()),
            f"{len(inputs) - len(left)} are finished.",
        ]
        return say_json({"left": plan}) if series.running.json else say("\n".join(lines))
    with series:
        series.run(left) if left else None
    series.conclude(inputs)
