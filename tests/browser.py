"""Chromium, driven through a pipe, so that it needs no port and no driver."""

import json
import os
import subprocess
from contextlib import contextmanager


class Tab:
    def __init__(self, commands, replies):
        self._commands, self._replies, self._session, self._unread = commands, replies, {}, b""
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)

    def call(self, method, **params):
        message = {"id": 1, "method": method, "params": params} | self._session
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while "id" not in (reply := self._next()):
            self.events.append(reply)
        return reply["result"]

    def open(self, path, width):
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **screen)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.events.append(self._next())

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression)["result"].get("value")

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def _next(self):
        while b"\0" not in self._unread:
            more = os.read(self._replies, 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)


@contextmanager
def chromium(profile):
    (their_commands, commands), (replies, their_replies) = os.pipe(), os.pipe()
    flags = "--headless --no-sandbox --disable-gpu --no-first-run --remote-debugging-pipe"
    flags += " --disable-background-networking --disable-component-update"
    flags += " '--host-resolver-rules=MAP * ~NOTFOUND'"
    line = f'exec chromium {flags} --user-data-dir="$0" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
    with subprocess.Popen(
        ["sh", "-c", line, profile], stdin=their_commands, stdout=their_replies
    ) as browser:
        os.close(their_commands)
        os.close(their_replies)
        try:
            yield Tab(commands, replies)
        finally:
            browser.terminate()
            os.close(commands)
            os.close(replies)
