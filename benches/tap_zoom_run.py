"""Runs Singer's tap-zoom against the sandbox, and prints how many held meetings it found.

Usage: tap_zoom_run.py CONFIG_TOML. The tap's built-in API and token URLs are both replaced.
"""

import contextlib
import io
import json
import sys
import tomllib
from pathlib import Path
from typing import Any

from tap_zoom.client import ZoomClient
from tap_zoom.sync import sync

HELD = ("report_meetings", "report_webinars")


class SandboxClient(ZoomClient):  # type: ignore[misc]
    """The tap's client with the account app's token, which reads what an admin's grant would."""

    def __init__(self, zoom: dict[str, Any]) -> None:
        self.base: str = zoom["api_url"]
        if not self.base.startswith("http://127.0.0.1:"):
            sys.exit("the sandbox must be on loopback")
        self.account_id: str = zoom["account"]["id"]
        self.BASE_URL = f"{self.base}/v2/"
        Path("tap.json").write_text("{}")
        super().__init__(zoom["account"], "tap.json")

    def request(
        self,
        method: str,
        path: str | None = None,
        url: str | None = None,
        **kwargs: Any,
    ) -> Any:
        if url is None:
            return super().request(method, path, **kwargs)
        kwargs["data"] = {
            "grant_type": "account_credentials",
            "account_id": self.account_id,
        }
        reply = super().request(method, url=f"{self.base}/oauth/token", **kwargs)
        return {**reply, "refresh_token": ""}


def main() -> None:
    zoom = tomllib.loads(Path(sys.argv[1]).read_text())["zoom"]
    output = io.StringIO()
    with SandboxClient(zoom) as client, contextlib.redirect_stdout(output):
        sync(client, None, {})
    messages = (json.loads(line) for line in output.getvalue().splitlines())
    records = (
        m["record"] for m in messages if m["type"] == "RECORD" and m["stream"] in HELD
    )
    print(len({record["uuid"] for record in records}))


if __name__ == "__main__":
    main()
