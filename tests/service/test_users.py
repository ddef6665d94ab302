"""Several users of one service: what each can reach, taking turns, quotas, and uploads."""

import json
import re
from pathlib import Path

import httpx2
import numpy as np
import pytest
from flexrecon.service import ServiceError, client
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.commands import flexrecon, saved, sinogram
from support.facilities import FACILITY, ONE_MACHINE, facility
from support.processes import TOKEN, Service, eventually

pytestmark = pytest.mark.slow
SCAN = {"operator": {"type": "parallel", "angles": "0:177:60"}, "method": {"iterations": 3}, "lambda": {"value": 1}}


@pytest.fixture(scope="module", params=[ONE_MACHINE, FACILITY])
def service(request, tmp_path_factory):
    with facility(tmp_path_factory.mktemp("facility"), request.param, 1) as running:
        yield running


def made_by(user):
    """One of each kind, finished."""
    dataset = user.client.upload(saved("secret", sinogram()))["id"]
    job = SCAN | {"data": {"dataset": dataset}, "name": "secret"}
    campaign = user.client.submit_campaign({"name": "secret", "job": job, "grid": {"lambda.value": [1]}})
    series = user.client.submit_series({"name": "secret", "job": SCAN, "inputs": [{"dataset": dataset}]})
    ended = user.client.wait(user.client.submit(job, key="one")["id"])
    others = user.client.wait_campaign(campaign["id"]), user.client.wait_series(series["id"])
    assert {it["status"] for it in (ended, *others)} == {"successful"}
    return {"datasets": dataset, "jobs": ended["id"], "campaigns": campaign["id"], "series": series["id"]}


def routes(service, things, name):
    """Those of the OpenAPI document, and those of the page."""
    paths = service.http.get(f"{service.url}/openapi.json").json()["paths"]
    views = "outline", "plane?index=0", "fit", "assessment", "warnings", "current.png"
    paths |= {f"/v1/jobs/{{id}}/view/{view}": ["get"] for view in views} | {"/v1/dashboard/status": ["get"]}
    for path, methods in paths.items():
        filled = path.format(id=things.get(path.split("/")[2]), name=name, key="the-same-key").removeprefix("/v1/")
        yield from ((method.upper(), filled, "{id}" in path) for method in methods if filled not in ("health", "ready"))


def test_nobody_else_reaches_anything_of_a_users(service):
    ada, bob, gone, nobody = *map(service.user, ("ada", "bob", "gone")), service.holder("")
    things = made_by(ada)
    ada.http.put("uploads/the-same-key", content=b"secret")
    for kind, id in things.items():
        ada.client.share(kind, id, "gone")
    service.users("remove", "gone")
    heir, walked = service.user("gone"), list(routes(service, things, "bob"))
    assert len(walked) > 55
    for method, path, is_of_a_thing in walked:
        assert {it.http.request(method, path).status_code for it in (gone, nobody)} == {401}, path
        for other in (bob, heir):
            answer = other.http.request(method, path)
            assert "secret" not in answer.text and answer.status_code < 500, path
            assert answer.status_code == 404 if is_of_a_thing else not any(id in answer.text for id in things.values())
    assert [bob.http.get(path).status_code for path in ("metrics", "dashboard/status", "anything")] == [403] * 3
    assert all(it.http.get(f"{kind}/{id}").is_success for it in (ada, service) for kind, id in things.items())
    assert ada.http.get("uploads/the-same-key").json() == {"received": 6}

    own = bob.client.upload(sinogram())["id"]
    job, hers = SCAN | {"data": {"dataset": own}}, things["datasets"]
    bodies = [
        ("jobs", SCAN | {"data": {"dataset": hers}}),
        ("form/one-slice?varied=centre", SCAN | {"data": {"dataset": hers}}),
        ("jobs", job | {"like": {"job": things["jobs"]}}),
        ("jobs", job | {"continue_from": {"job": things["jobs"]}}),
        ("campaigns", {"job": job, "grid": {"data.dataset": [own, hers]}}),
        ("series", {"job": SCAN, "inputs": [{"dataset": hers}]}),
    ]
    for path, body in bodies:
        lost = re.sub(f"{hers}|{things['jobs']}", "a" * 24, json.dumps(body))
        answers = bob.http.post(path, json=body), bob.http.post(path, content=lost)
        assert len({re.sub("[0-9a-f]{24}", "", it.text) for it in answers}) == 1 and answers[0].status_code == 422
    assert own != hers and bob.client.submit(job, key="one")["id"] != things["jobs"]
    assert ada.token not in service.log and ada.token not in service.users("list", "--json")


def test_what_is_shared_can_be_read_and_used_but_not_changed(service):
    cy, di = service.user("cy"), service.user("di")
    things = made_by(cy)
    assert [cy.client.share(kind, id, "di") for kind, id in things.items()] == [["di"]] * 4
    for method, path, is_of_a_thing in routes(service, things, "di"):
        if is_of_a_thing:
            assert di.http.request(method, path).status_code in ((200, 204) if method == "GET" else (403,)), path
    assert [job["user"] for job in di.client.jobs()] == ["cy"] * 3
    own = di.client.wait(di.client.submit(SCAN | {"data": {"dataset": things["datasets"]}})["id"])
    assert own["status"] == "successful" and cy.http.get(f"jobs/{own['id']}").status_code == 404
    assert cy.client.share("datasets", things["datasets"], "di", stop=True) == [] == di.client.datasets()
    assert "There is no dataset" in di.client.wait(di.client.continue_job(own["id"])["id"])["error"]["detail"]


def test_each_user_reads_only_their_own_folders(service):
    (folder := service.folder / "root" / "eve").mkdir()
    for place in (folder, folder.parent):
        np.save(place / "scan.npy", sinogram())
    eve, fay = service.user("eve", "--data-root", folder), service.user("fay")
    inside, outside = (SCAN | {"data": {"source": str(place / "scan.npy")}} for place in (folder, folder.parent))
    assert eve.client.wait(eve.client.submit(inside)["id"])["status"] == "successful"
    assert [it.http.post("jobs", json=job).status_code for it, job in ((eve, outside), (fay, inside))] == [403, 403]
    series = fay.client.submit_series({"job": SCAN, "inputs": [inside["data"]]})
    assert "leads outside" in fay.client.wait_series(series["id"])["members"][0]["error"]["detail"]
    assert [it.http.get("form/files").json()["total"] for it in (eve, fay)] == [1, 0]
    assert fay.http.get("form/recognised", params=inside["data"]).status_code == 403
    service.users("change", "eve", "--no-data-root")
    assert eve.http.post("jobs", json=inside).status_code == 403


def test_one_job_does_not_wait_for_anothers_campaign(service):
    many, one = service.user("many"), service.user("one")
    first, second = (SCAN | {"data": {"dataset": it.client.upload(sinogram())["id"]}} for it in (many, one))
    large = many.client.submit_campaign({"job": first, "grid": {"lambda.value": "1:200:200"}})["id"]
    small = one.client.submit_campaign({"job": second, "grid": {"lambda.value": [1]}})["id"]
    own = one.client.job(one.client.wait_campaign(small)["members"][0]["job"])
    many.client.cancel_campaign(large)
    starts = [job["started"] for job in many.client.jobs(limit=200) if job["started"]]
    assert sum(own["created"] < start < own["started"] for start in starts) <= 1 and len(starts) < 100


def test_a_quota_counts_each_upload_once_and_each_result(service):
    gus = service.user("gus", "--quota", "100kB")
    scan = gus.client.upload(sinogram())
    used = gus.http.get("about").json()["stored"]
    assert gus.client.upload(saved("again", sinogram()))["id"] == scan["id"] and scan["expires"]
    assert gus.http.get("about").json()["stored"] == used >= 60 * 64 * 4
    with pytest.raises(ServiceError, match="quota of 100,000") as refused:
        gus.client.upload(np.ones((100, 100)))
    assert refused.value.problem["type"] == "over-quota" and len(gus.client.datasets(search="AGAIN")) == 1
    assert gus.http.post("datasets", content=iter([bytes(10**5)])).status_code == 413
    job = gus.client.wait(gus.client.submit(SCAN | {"data": {"dataset": scan["id"]}})["id"])
    assert (stored := gus.http.get("about").json()["stored"]) > used + 64 * 64 * 4
    assert f'flexrecon_stored_bytes{{user="gus"}} {stored}' in service.http.get("metrics").text
    service.users("change", "gus", "--quota", used)
    assert gus.http.post("jobs", json=job["job"]).status_code == 413 and not gus.client.datasets()[0]["expires"]
    gus.client.delete(job["id"])
    assert gus.http.post("jobs", json=job["job"]).status_code == 201
    service.users("change", "gus", "--quota", "default")
    assert gus.client.upload(np.ones((100, 100)))["shape"] == [100, 100]


def test_an_upload_goes_on_where_it_broke_off(service, monkeypatch):
    hal, offsets = service.user("hal"), []
    monkeypatch.setattr(client, "_PIECE", 10_000)

    def note(request):
        if request.method == "PUT":
            offsets.append(int(request.url.params["offset"]))
            if len(offsets) == 2:
                raise httpx2.ConnectError("the network is away")
            if len(offsets) == 4:
                raise RuntimeError("the laptop is shut")

    hal.client._http.event_hooks["request"].append(note)
    file = saved("scan", data := np.arange(5000.0).reshape(50, 100))
    with pytest.raises(RuntimeError):
        hal.client.upload(file)
    whole = hal.client.upload(file)
    assert offsets == [0, 10_000, 10_000, 20_000, 20_000, 30_000, 40_000] and whole["shape"] == list(data.shape)
    assert hal.http.post("datasets?filename=a.npy", content=Path(file).read_bytes()).json()["id"] == whole["id"]
    assert hal.http.put("uploads/another-key?offset=5", content=b"x").status_code == 409
    assert hal.http.post("uploads/another-key?size=5").status_code == 409


def test_a_session_ends_with_its_token(service):
    ivy = service.user("ivy")
    browser = service.holder("").http
    browser.post("session", headers={"Authorization": f"Bearer {ivy.token}"})
    assert browser.get("about").json()["user"] == "ivy" and browser.post("jobs").status_code == 401
    assert browser.post("jobs", headers={"X-Requested-With": "flexrecon"}).status_code == 422
    renewed = service.holder(service.users("change", "ivy", "--new-token").strip())
    assert [it.get("about").status_code for it in (browser, ivy.http, renewed.http)] == [401, 401, 200]


def test_the_dashboards_socket_is_the_administrators_from_the_page_alone(tmp_path):
    with Service(tmp_path) as service:
        assert service.http.get("about").json()["dashboard"] == f"{service.url}/v1/dashboard/status"
        assert "bokeh" in service.http.get("dashboard/", follow_redirects=True).text.lower()
        cookie = {"Cookie": f"flexrecon={service.http.post('session').cookies['flexrecon']}"}
        address = f"ws{service.url[4:]}/v1/dashboard/eventstream"
        with connect(address, additional_headers=cookie, origin=service.url, proxy=None) as link:
            link.send('{"name": "ping"}')
            assert "name" in json.loads(link.recv(30))
        user = {"Authorization": f"Bearer {service.user('jo').token}"}
        for headers, origin in ((cookie, "http://elsewhere.invalid"), (user, service.url), ({}, service.url)):
            with pytest.raises(InvalidStatus, match="403"):
                connect(address, additional_headers=headers, origin=origin, proxy=None)


def test_an_upload_that_no_job_names_expires_and_the_command_line_removes_the_rest(tmp_path, monkeypatch):
    with Service(tmp_path, "--unused-days", 3 / 86_400) as service:
        used = service.client.upload(sinogram())["id"]
        job = service.client.submit(SCAN | {"data": {"dataset": used}})["id"]
        service.client.upload(2 * sinogram()), service.http.put("uploads/forgotten", content=b"x")
        eventually(
            lambda: len(list(service.store.glob("datasets/*"))) == 1 and not list(service.store.glob("scratch/*"))
        )
        service.client.wait(job), monkeypatch.setenv("FLEXRECON_TOKEN", TOKEN)
        next(path for path in service.store.glob("datasets/**/c/**/*") if path.is_file()).unlink()
        mended = service.client.upload(sinogram())["id"]
        assert mended != used  # which has lost a chunk
        service.client.delete_dataset(mended)
        assert used in flexrecon("datasets", "list", "--server", service.url).out
        assert flexrecon("datasets", "remove", used, "--server", service.url).code == 0
        assert not service.client.datasets() and service.client.result(job).shape == (64, 64)
