"""A series: one job, on each of several inputs."""

from typing import Annotated, Any

from pydantic import Field

from .campaign import MAX_MEMBERS
from .description import Job, with_changes
from .fields import DescriptionError, Section, Text, parse
from .sections import Array


class Input(Array):
    label: Annotated[Text, Field(max_length=200)] | None = Field(None, description="Its job's name.")


class Inputs(Section):
    inputs: list[Input] = Field(min_length=1, max_length=MAX_MEMBERS)


class Series(Inputs):
    name: Annotated[Text, Field(max_length=200)] | None = None
    job: dict[str, Any] = Field(description="Its `data` names no file.")
    each: bool = Field(False, description="Whether each input finds its own recipe, and not the first for all.")

    def member(self, given: Input, label: str) -> Job:
        array = {f"data.{key}": getattr(given, key) for key in ("dataset", "source")}
        array |= {"data.name": given.name} if given.name else {}
        try:
            job = parse(Job, with_changes(self.job, array | {"name": (given.label or label)[:200]}))
        except DescriptionError as error:
            raise DescriptionError([(f"/job{pointer}", message) for pointer, message in error.errors]) from None
        if job.continue_from or (job.like and self.each):
            raise DescriptionError([("/job", "A series continues no job, and `each` takes no `like`. Leave it out.")])
        return job
