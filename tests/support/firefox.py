"""Debian's Firefox, driven by WebDriver BiDi. Playwright drives only its own build."""

import json
from contextlib import contextmanager
from itertools import count

from websockets.sync.client import connect

from .optional import program
from .processes import Process, eventually, free_port

_OFFLINE = {"type": 1, "http": "127.0.0.1", "http_port": 9, "ssl": "127.0.0.1", "ssl_port": 9}  # loopback goes past it

# The compositor takes back a scroll beyond the page that it last painted, and a click would then miss.
_SCROLL = """async (it) => {
  const frames = async () => { for (let i = 0; i < 4; i++) await new Promise(requestAnimationFrame); };
  for (let top; top !== it.getBoundingClientRect().top; await frames()) {
    await frames();
    it.scrollIntoView({ block: "center" });
    top = it.getBoundingClientRect().top;
  }
}"""


class Tab:
    def __init__(self, link):
        self.link, self.numbers, self.errors = link, count(), []
        self.call("session.new", capabilities={"alwaysMatch": {"acceptInsecureCerts": True}})
        self.call("session.subscribe", events=["log.entryAdded"])
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self.link.send(json.dumps({"id": next(self.numbers), "method": method, "params": params}))
        while (answer := json.loads(self.link.recv(90)))["type"] == "event":
            self.errors += [answer["params"]["text"]] if answer["params"]["level"] == "error" else []
        assert answer["type"] == "success", answer
        return answer["result"]

    def go(self, url):
        self.call("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def run(self, expression):
        found = self.call("script.evaluate", expression=expression, target={"context": self.context}, awaitPromise=True)
        assert found["type"] == "success", found
        return found["result"]

    def find(self, selector, text=""):
        """The first that is in view and whose text, or whose label's, begins so."""
        words = f"(it.labels?.[0] ?? it).textContent.startsWith({json.dumps(text)})"
        search = f"[...document.querySelectorAll({json.dumps(selector)})].find((it) => it.checkVisibility() && {words})"
        return {"sharedId": eventually(lambda: self.run(search).get("sharedId"))}

    def _act(self, source, actions):
        self.call(
            "input.performActions", context=self.context, actions=[{"type": source, "id": source, "actions": actions}]
        )

    def click(self, selector, text=""):
        element, target = self.find(selector, text), {"context": self.context}
        self.call(
            "script.callFunction", functionDeclaration=_SCROLL, arguments=[element], target=target, awaitPromise=True
        )
        move = {"type": "pointerMove", "x": 0, "y": 0, "origin": {"type": "element", "element": element}}
        self._act("pointer", [move, *({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))])

    def type(self, selector, label, text):
        self.click(selector, label)
        self._act("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def choose(self, path):
        self.call("input.setFiles", context=self.context, element=self.find("[type=file]"), files=[str(path)])


@contextmanager
def firefox(folder):
    (profile := folder / "profile").mkdir()
    lines = (f'user_pref("network.proxy.{name}", {json.dumps(value)});\n' for name, value in _OFFLINE.items())
    (profile / "user.js").write_text("".join(lines))
    flags = "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", (port := free_port())
    with Process(folder, program("firefox-esr"), *flags, env={"HOME": str(folder)}) as process:
        eventually(lambda: "BiDi listening" in process.log)
        with connect(f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None) as link:
            tab = Tab(link)
            try:
                yield tab
            except AssertionError as failure:
                failure.add_note(f"The page says: {tab.run('document.body.innerText')['value']}\n{tab.errors}")
                raise
            assert not tab.errors, tab.errors
