CREATE TABLE users (
    -- Everyone who has connected. In every table, times are UTC text, durations are seconds,
    -- sizes are bytes, unknown is NULL, and an id is never reused.
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    provider      TEXT NOT NULL, -- the meeting service
    source_id     TEXT NOT NULL, -- the provider's id for the user
    email         TEXT,          -- as the provider spells it
    name          TEXT,          -- full name
    timezone      TEXT,          -- IANA name
    state         TEXT NOT NULL DEFAULT 'active', -- active, paused, needs_consent or removed
    account_id    TEXT,          -- the provider's id for their enterprise or account
    room_number   TEXT,          -- meeting number of their personal room
    created_at    TEXT,          -- when their account was opened
    first_seen_at TEXT NOT NULL, -- when this row was added
    updated_at    TEXT NOT NULL, -- when this row last changed
    raw           TEXT,          -- the provider's JSON, less secrets
    UNIQUE (provider, source_id)
);
CREATE INDEX users_by_email ON users (email);
CREATE INDEX users_by_state ON users (provider, state);

CREATE TABLE scheduled_meetings (
    -- One-off meetings and series.
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id          INTEGER NOT NULL REFERENCES users ON DELETE CASCADE, -- the host
    source_id        TEXT NOT NULL, -- the provider's id for the meeting
    meeting_number   TEXT,          -- what people join with; several meetings may share one
    title            TEXT,          -- as the host typed it
    starts_at        TEXT,          -- for a series, of its first occurrence
    ends_at          TEXT,          -- likewise
    timezone         TEXT,          -- the zone that a series keeps its time of day in
    rrule            TEXT,          -- RFC 5545 rule; NULL for a one-off
    parent_source_id TEXT,          -- the series of which this replaces one occurrence
    deleted_at       TEXT,          -- when it was confirmed cancelled
    retired_at       TEXT,          -- when it left the provider's list, having run its course
    first_seen_at    TEXT NOT NULL, -- when this row was added
    updated_at       TEXT NOT NULL, -- when this row or its invitees last changed
    raw              TEXT,          -- the provider's JSON, less secrets and invitees
    UNIQUE (user_id, source_id)
);

CREATE TABLE invitees (
    -- Who is invited, as of the last sync.
    id                   INTEGER PRIMARY KEY AUTOINCREMENT,
    scheduled_meeting_id INTEGER NOT NULL REFERENCES scheduled_meetings ON DELETE CASCADE, -- to what
    email                TEXT NOT NULL, -- as the host typed it
    first_seen_at        TEXT NOT NULL, -- when this row was added
    updated_at           TEXT NOT NULL  -- the same: a changed row is a new row
);
CREATE INDEX invitees_by_meeting ON invitees (scheduled_meeting_id);

CREATE TABLE occurrences (
    -- Each planned sitting, up to a year ahead. A series' past ones are never rewritten.
    id                   INTEGER PRIMARY KEY AUTOINCREMENT,
    scheduled_meeting_id INTEGER NOT NULL REFERENCES scheduled_meetings ON DELETE CASCADE, -- of what
    user_id              INTEGER NOT NULL, -- that meeting's host
    starts_at            TEXT NOT NULL, -- planned start
    ends_at              TEXT,          -- planned end
    first_seen_at        TEXT NOT NULL, -- when this row was added
    updated_at           TEXT NOT NULL  -- the same: a changed row is a new row
);
CREATE INDEX occurrences_by_meeting ON occurrences (scheduled_meeting_id, starts_at);
CREATE INDEX occurrences_by_user ON occurrences (user_id, starts_at);

CREATE TABLE meeting_history (
    -- Meetings that took place. A row stays when the provider forgets it.
    id                  INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id             INTEGER NOT NULL REFERENCES users ON DELETE CASCADE, -- the host
    source_id           TEXT NOT NULL, -- the provider's id for this one instance
    meeting_number      TEXT,          -- with the time, this ties it to the schedule
    title               TEXT,          -- as the host typed it
    started_at          TEXT,          -- actual start
    ended_at            TEXT,          -- actual end
    duration_seconds    INTEGER,       -- from start to end
    participant_count   INTEGER,       -- connections: someone who rejoins counts again
    participant_seconds INTEGER,       -- sum of participants.counted_seconds
    listing_digest      TEXT,          -- internal: tells whether the listing's entry changed
    first_seen_at       TEXT NOT NULL, -- when this row was added
    updated_at          TEXT NOT NULL, -- when this row or its participants last changed
    raw                 TEXT,          -- the provider's JSON, less secrets and participants
    UNIQUE (user_id, source_id)
);
CREATE INDEX history_by_user ON meeting_history (user_id, started_at);
CREATE INDEX history_by_day ON meeting_history (user_id, substr(started_at, 1, 10));

CREATE TABLE participants (
    -- One row for each connection. The attendance view has one for each person.
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    meeting_id       INTEGER NOT NULL REFERENCES meeting_history ON DELETE CASCADE, -- to what
    name             TEXT,             -- as shown in the meeting
    email            TEXT,             -- NULL for a guest
    joined_at        TEXT,             -- when the connection began
    left_at          TEXT,             -- when it ended
    duration_seconds INTEGER,          -- its length
    counted_seconds  INTEGER,          -- the part that no earlier connection of this person covers
    device           TEXT,             -- the provider's word for the client
    is_moderator     INTEGER,          -- 1 or 0
    in_waiting_room  INTEGER NOT NULL, -- 1 if spent waiting to be let in; it then counts no time
    first_seen_at    TEXT NOT NULL,    -- when this row was added
    updated_at       TEXT NOT NULL,    -- the same: a changed row is a new row
    raw              TEXT              -- the provider's JSON, less secrets and the columns above
);
CREATE INDEX participants_by_meeting ON participants (meeting_id);

CREATE TABLE recordings (
    -- One row for each recorded meeting.
    id                INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id           INTEGER NOT NULL REFERENCES users ON DELETE CASCADE, -- the owner
    source_id         TEXT NOT NULL, -- the provider's id for the recording
    meeting_id        INTEGER REFERENCES meeting_history ON DELETE SET NULL, -- once history has it
    meeting_source_id TEXT,          -- the provider's id for that meeting
    title             TEXT,          -- as the host typed it
    recorded_at       TEXT,          -- when it was made
    size_bytes        INTEGER,       -- of all its files
    status            TEXT NOT NULL, -- ready, processing or failed
    deleted_at        TEXT,          -- when it was confirmed deleted
    listing_digest    TEXT,          -- internal: tells whether the listing's entry changed
    first_seen_at     TEXT NOT NULL, -- when this row was added
    updated_at        TEXT NOT NULL, -- when this row last changed
    raw               TEXT,          -- the provider's JSON, less secrets, links and files
    UNIQUE (user_id, source_id)
);
CREATE INDEX recordings_by_meeting ON recordings (meeting_id, user_id);
CREATE INDEX recordings_by_user ON recordings (user_id, recorded_at);

CREATE TABLE recording_files (
    -- Chapters, audio tracks, transcripts and the like.
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    recording_id     INTEGER NOT NULL REFERENCES recordings ON DELETE CASCADE, -- part of what
    source_id        TEXT NOT NULL, -- the provider's id, or one made from kind and time
    kind             TEXT,          -- video, audio, transcript, chat, captions, timeline, ...
    extension        TEXT,          -- such as mp4
    status           TEXT NOT NULL, -- ready, processing or failed
    size_bytes       INTEGER,       -- as the provider states it
    download_url     TEXT,          -- whoever has a signed link can fetch the file
    link_expires_at  TEXT,          -- NULL if the link does not say
    link_needs_token INTEGER,       -- 1 if download_url works only with the user's token
    browser_url      TEXT,          -- a page that plays it
    link_renew_at    TEXT,          -- internal: when the link is to be replaced
    link_retry_at    TEXT,          -- internal: the daemon does not try that again before
    local_path       TEXT,          -- the archived copy, relative to archive.dir
    sha256           TEXT,          -- of the archived copy, in hex
    deleted_at       TEXT,          -- when the recording was found to lack this file
    first_seen_at    TEXT NOT NULL, -- when this row was added
    updated_at       TEXT NOT NULL, -- when this row last changed
    raw              TEXT,          -- the provider's JSON, less secrets and links
    UNIQUE (recording_id, source_id)
);
CREATE INDEX files_by_renewal ON recording_files (link_renew_at) WHERE link_renew_at IS NOT NULL;

CREATE TABLE sync_runs (
    -- The last ten runs of each user's each stream.
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id      INTEGER NOT NULL REFERENCES users ON DELETE CASCADE, -- for whom
    stream       TEXT NOT NULL,    -- profile, scheduled_meetings, meeting_history or recordings
    started_at   TEXT NOT NULL,    -- when it began
    finished_at  TEXT NOT NULL,    -- when it ended
    outcome      TEXT NOT NULL,    -- ok, partial (some items failed), failed, or off (plan or scope)
    rows_changed INTEGER NOT NULL, -- meetings, recordings or links added or changed
    error        TEXT              -- at most 500 characters
);
CREATE INDEX runs_by_stream ON sync_runs (user_id, stream);

CREATE TABLE sync_failures (
    -- Items that could not be synced. A row goes when its item succeeds.
    id              INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id         INTEGER NOT NULL REFERENCES users ON DELETE CASCADE, -- whose item
    stream          TEXT NOT NULL,    -- as in sync_runs, or archive
    source_id       TEXT NOT NULL,    -- the provider's id for the item
    item_at         TEXT,             -- when the item took place
    error           TEXT NOT NULL,    -- at most 500 characters
    permanent       INTEGER NOT NULL, -- 1 if the provider does not serve it, so it is not retried
    first_failed_at TEXT NOT NULL,    -- the first attempt
    last_failed_at  TEXT NOT NULL,    -- the latest attempt
    UNIQUE (user_id, stream, source_id)
);

CREATE TABLE sync_state (
    -- Internal: how far each stream has come. Read the freshness view instead.
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id       INTEGER NOT NULL REFERENCES users ON DELETE CASCADE, -- for whom
    stream        TEXT NOT NULL, -- as in sync_runs
    attempted_at  TEXT,          -- start of the last run; NULL makes the stream due now
    outcome       TEXT,          -- of that run
    error         TEXT,          -- of that run
    retry_at      TEXT,          -- the daemon leaves the stream alone until then
    covered_from  TEXT,          -- earliest time listed; NULL is everything
    covered_until TEXT,          -- start of the last run that read its listing to the end
    full_at       TEXT,          -- start of the last run that listed everything
    resume        TEXT,          -- where an interrupted listing goes on, as JSON
    runs          INTEGER NOT NULL DEFAULT 0, -- how many runs have ended
    UNIQUE (user_id, stream)
);
CREATE INDEX streams_in_trouble ON sync_state (user_id) WHERE outcome IN ('failed', 'off');

-- Indexes begin with the user, so that one user's sync touches few pages. These typical sizes
-- tell the query planner that a filter on time alone can skip through them user by user.
ANALYZE sqlite_master;
INSERT INTO sqlite_stat1 VALUES
    ('users', 'users_by_email', '1000 1'),
    ('users', 'users_by_state', '1000 1000 1000'),
    ('scheduled_meetings', 'sqlite_autoindex_scheduled_meetings_1', '30000 30 1'),
    ('invitees', 'invitees_by_meeting', '150000 5'),
    ('occurrences', 'occurrences_by_meeting', '600000 20 1'),
    ('occurrences', 'occurrences_by_user', '600000 600 1'),
    ('meeting_history', 'sqlite_autoindex_meeting_history_1', '1000000 1000 1'),
    ('meeting_history', 'history_by_user', '1000000 1000 1'),
    ('meeting_history', 'history_by_day', '1000000 1000 3'),
    ('participants', 'participants_by_meeting', '5000000 5'),
    ('recordings', 'sqlite_autoindex_recordings_1', '100000 100 1'),
    ('recordings', 'recordings_by_user', '100000 100 1'),
    ('recordings', 'recordings_by_meeting', '100000 1 1'),
    ('recording_files', 'sqlite_autoindex_recording_files_1', '200000 2 1');
ANALYZE sqlite_master;
