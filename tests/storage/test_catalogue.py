"""The catalogue, on SQLite and on PostgreSQL."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from flexrecon.solvers import InputError
from flexrecon.storage.catalogue.campaigns import Campaigns
from flexrecon.storage.catalogue.database import ConflictError, Database, QueueFullError
from flexrecon.storage.catalogue.datasets import Datasets
from flexrecon.storage.catalogue.jobs import Jobs, NewJob
from flexrecon.storage.catalogue.listing import Listing
from flexrecon.storage.catalogue.queue import Queue
from flexrecon.storage.catalogue.schema import metadata

JOB = NewJob({"name": "'); DROP TABLE jobs; -- ✓"})


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    sqlite = request.param == "sqlite"
    return f"sqlite:///{tmp_path}/catalogue" if sqlite else request.getfixturevalue("new_postgresql_database")()


@pytest.fixture
def database(url):
    yield (opened := Database(url))
    opened.close()


def test_the_migrations_make_the_schema_and_a_newer_one_is_refused(database, url):
    with database.writing() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        connection.execute(sqlalchemy.text("UPDATE alembic_version SET version_num = '999'"))
    with pytest.raises(InputError, match="newer flexrecon"):
        Database(url)


def test_racing_processes_claim_each_job_once(database, url):
    ids = [Jobs(database, 1000).add(JOB) for _ in range(60)]

    def drain(name):
        queue = Queue(own := Database(url), name, 60)
        claimed = [job.id for job in iter(lambda: queue.claim(member=False), None)]
        own.close()
        return claimed

    with ThreadPoolExecutor(4) as pool:
        assert sorted(id for claimed in pool.map(drain, "abcd") for id in claimed) == sorted(ids)


def test_a_lapsed_lease_passes_on_and_fences_its_old_holder(database):
    jobs, slow, quick = Jobs(database, 9), Queue(database, "slow", 60), Queue(database, "quick", 60)
    id, first = jobs.add(JOB), slow.claim(member=False)
    slow.report(first, {"done": 3}, [{"n": 1}, {"n": 2}, {"n": 3}])
    assert quick.claim(member=False) is None
    Queue(database, "slow", -1).renew([id], [])
    second = quick.claim(member=False)
    quick.report(second, {"done": 2}, [{"n": 20}])
    slow.report(first, {"done": 4}, [{"n": 4}])
    assert (slow.held(), quick.held(), jobs.history(id)) == ({}, {(id, 2): False}, [{"n": 1}, {"n": 20}])
    assert [slow.finish(first, "failed"), quick.finish(second, "successful"), quick.finish(second, "failed")] == [
        0,
        1,
        0,
    ]
    assert (jobs.get(id).status, jobs.get(id).description) == ("successful", JOB.description)


def test_idempotency_keys_and_the_queue_limit(database):
    jobs = Jobs(database, 2)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: jobs.add(JOB, "key"), range(4)))) == 1
    with pytest.raises(InputError, match="another request"):
        jobs.add(NewJob({}), "key")
    jobs.add(JOB)
    with pytest.raises(QueueFullError):
        jobs.add(JOB)


def test_campaigns_cancel_retry_and_extend(database):
    campaigns, jobs, queue = Campaigns(database, 9), Jobs(database, 9), Queue(database, "us", 60)
    members = [NewJob({}, parameters={"p": p}) for p in range(4)]
    id, lone = campaigns.add({}, members[:3]), jobs.add(JOB)
    assert queue.claim(member=False).id == lone
    queue.finish(queue.claim(member=True), "successful")
    running = queue.claim(member=True)
    jobs.cancel(campaign=id)
    assert queue.held() == {(lone, 1): False, (running.id, 1): True}
    campaigns.retry(id)
    campaigns.extend(id, members[2:])
    assert [member.status for member in campaigns.members(id)] == ["successful", "running", "accepted", "accepted"]
    assert len(campaigns.remove(id)) == 4 and jobs.page(Listing(), None, True)[1] == 1


def test_datasets_stay_while_they_are_needed(database):
    datasets, jobs = Datasets(database), Jobs(database, 9)
    for name in ("used", "unused", "broken"):
        datasets.begin(name, "us", -1)
    datasets.complete("used", 1, {}), datasets.complete("unused", 1, {})
    id, later = jobs.add(NewJob({}, frozenset(["used"]))), time.time() + 9
    with pytest.raises(ConflictError):
        datasets.remove("used")
    assert (datasets.remove_abandoned(later), datasets.expire(later), jobs.expire(later)) == (
        ["broken"],
        ["unused"],
        [],
    )
    jobs.cancel(id=id)
    assert (jobs.expire(later), datasets.expire(later)) == ([id], ["used"])


def test_what_is_being_continued_is_neither_removed_nor_expired(database):
    jobs, campaigns = Jobs(database, 10), Campaigns(database, 10)
    lone, campaign = jobs.add(JOB), campaigns.add({}, [JOB])
    jobs.cancel(id=lone), jobs.cancel(campaign=campaign)
    for earlier in (lone, campaigns.members(campaign)[0].id):
        jobs.add(NewJob({}, earlier=earlier))
    with pytest.raises(ConflictError):
        campaigns.remove(campaign)
    assert jobs.expire(time.time() + 1) == campaigns.expire(time.time() + 1) == []


def test_small_jobs_have_a_queue_of_their_own(database):
    jobs, queue = Jobs(database, 10), Queue(database, "owner", 60)
    long, small = jobs.add(JOB), jobs.add(NewJob({}, small=True))
    assert [queue.claim(member=False, small=kind).id for kind in (True, False)] == [small, long]
