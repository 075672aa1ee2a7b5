"""The benchmark's peer: a first BlueJeans sync as a dlt pipeline.

Usage: dlt_pipeline.py CONFIG_TOML TOKENS_CSV OUTPUT_DIR
Needs Python 3.11 and the packages in requirements.txt.

It keeps 32 requests in flight over persistent connections, merges into SQLite,
and prints the row counts as JSON. It neither stores tokens nor expands series.
"""

import csv
import json
import os
import sqlite3
import sys
import tomllib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import dlt
from dlt.sources.helpers.requests import Client

IN_FLIGHT = 32
PAGE_SIZE = 100
SETTINGS = {
    "RUNTIME__DLTHUB_TELEMETRY": "false",
    "EXTRACT__WORKERS": str(IN_FLIGHT),
    "EXTRACT__MAX_PARALLEL_ITEMS": str(IN_FLIGHT),
    # SQLite takes one writer at a time.
    "LOAD__WORKERS": "1",
}
TABLES = {
    "meeting_history": "meeting_history",
    "participants": "meeting_history__participant_list",
    "recordings": "recordings",
    "recording_files": "recording_files",
    "scheduled_meetings": "scheduled_meetings",
}

Row = dict[str, Any]


@dataclass(frozen=True)
class Grant:
    """One user's access to the API."""

    http: Client
    url: str
    token: str

    def get(self, path: str, **params: str | int) -> Any:
        """Return the reply's JSON, or None for a 404."""
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = self.http.get(self.url + path, params=params, headers=headers)
        if reply.status_code == 404:
            return None
        reply.raise_for_status()
        return reply.json()

    def pages(self, path: str) -> Iterator[list[Row]]:
        """Read until a page is empty: a silent cap can make any page short."""
        for number in count(1):
            page = self.get(path, pageSize=PAGE_SIZE, pageNumber=number)
            if not page:
                return
            yield page


def resources(config: Row, refresh_tokens: list[str]) -> list[Any]:
    """Build the resources. Each request is made in dlt's thread pool."""
    http = Client(raise_for_status=False, max_connections=IN_FLIGHT)

    def table(parent: Any, name: str, key: str) -> Any:
        return dlt.transformer(
            data_from=parent,
            name=name,
            primary_key=key,
            write_disposition="merge",
            parallelized=True,
        )

    def step(parent: Any) -> Any:
        return dlt.transformer(data_from=parent, selected=False, parallelized=True)

    @dlt.resource(selected=False)
    def tokens() -> Iterator[str]:
        yield from refresh_tokens

    def refresh(refresh_token: str) -> Grant:
        body = {
            "grant_type": "refresh_token",
            "refresh_token": refresh_token,
            "client_id": config["client_id"],
            "client_secret": config["client_secret"],
        }
        reply = http.post(f"{config['api_url']}/oauth2/token", json=body)
        reply.raise_for_status()
        grant = reply.json()
        url = f"{config['api_url']}/v1/user/{grant['scope']['user']}"
        return Grant(http, url, grant["access_token"])

    def profile(grant: Grant) -> Any:
        return grant.get("")

    def schedule(grant: Grant) -> Any:
        return grant.get("/scheduled_meeting")

    def history(grant: Grant) -> Iterator[list[Row]]:
        yield from grant.pages("/meeting_history")

    def list_recordings(grant: Grant) -> Iterator[list[tuple[Grant, Row]]]:
        for page in grant.pages("/meeting_history/recordings"):
            yield [(grant, recording) for recording in page]

    def each(batch: list[Any]) -> Iterator[Any]:
        """Split a batch, so that the next step runs its items in parallel."""
        yield from batch

    def describe(item: tuple[Grant, Row]) -> tuple[Grant, Row]:
        grant, summary = item
        path = f"/meeting_history/recordings/{summary['recordingEntityId']}"
        return grant, grant.get(path)

    def recording(item: tuple[Grant, Row]) -> Iterator[Row]:
        yield {key: item[1][key] for key in item[1] if key != "recordingChapters"}

    def chapters(item: tuple[Grant, Row]) -> Iterator[tuple[Grant, Row]]:
        grant, details = item
        for chapter in details["recordingChapters"]:
            yield grant, chapter

    def link(item: tuple[Grant, Row]) -> Row:
        grant, chapter = item
        path = f"/cms/{chapter['compositeContentId']}"
        content = grant.get(
            path, isDownloadable="true", isDisabledContentAllowed="true"
        )
        return {**chapter, "content": content}

    grants = step(tokens)(refresh)
    listed = step(grants)(list_recordings) | dlt.transformer(each)
    described = step(listed)(describe)
    recordings = dlt.transformer(
        recording,
        name="recordings",
        primary_key="recordingEntityId",
        write_disposition="merge",
    )
    return [
        table(grants, "users", "id")(profile),
        table(grants, "scheduled_meetings", "id")(schedule),
        table(grants, "meeting_history", "meetingGuid")(history),
        described | recordings,
        table(described | dlt.transformer(chapters), "recording_files", "id")(link),
    ]


def row_counts(database: Path) -> dict[str, int]:
    """Count each table's rows; dlt makes no table for a resource without any."""
    with closing(sqlite3.connect(database)) as db:
        present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        return {
            key: db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
            if table in present
            else 0
            for key, table in TABLES.items()
        }


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    config_file, tokens_file, output = (Path(arg).resolve() for arg in sys.argv[1:])
    config = tomllib.loads(config_file.read_text())["bluejeans"]
    with tokens_file.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["provider"] == "bluejeans"]
    output.mkdir(parents=True, exist_ok=True)
    os.environ.update(SETTINGS, DLT_DATA_DIR=str(output / "state"))

    database = output / "meetings.db"
    pipeline = dlt.pipeline(
        pipeline_name="bluejeans",
        destination=dlt.destinations.sqlalchemy(f"sqlite:///{database}"),
        dataset_name="main",
    )
    pipeline.run(resources(config, [row["refresh_token"] for row in rows]))
    print(json.dumps(row_counts(database)))


if __name__ == "__main__":
    main()
