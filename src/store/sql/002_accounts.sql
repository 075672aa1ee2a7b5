-- Whole accounts, and webinars. A comment before the semicolon becomes part of the table's text.
ALTER TABLE users ADD COLUMN connection TEXT NOT NULL DEFAULT 'user' /* user (their own grant) or account */;
ALTER TABLE users ADD COLUMN licence TEXT /* basic or licensed */;
ALTER TABLE users ADD COLUMN department TEXT /* as the provider has it */;
ALTER TABLE users ADD COLUMN deactivated_at TEXT /* when their account was first seen not to list them as active */;
UPDATE users
SET licence = CASE CAST(json_extract(raw, '$.type') AS INTEGER) WHEN 1 THEN 'basic' WHEN 2 THEN 'licensed' END,
    department = nullif(trim(json_extract(raw, '$.dept')), '')
WHERE provider = 'zoom' AND json_valid(raw);

ALTER TABLE scheduled_meetings ADD COLUMN kind TEXT NOT NULL DEFAULT 'meeting' /* meeting or webinar */;
ALTER TABLE scheduled_meetings ADD COLUMN listing_digest TEXT /* internal: tells whether the listing's entry changed */;
ALTER TABLE meeting_history ADD COLUMN kind TEXT NOT NULL DEFAULT 'meeting' /* meeting or webinar */;
ALTER TABLE meeting_history ADD COLUMN unfinished INTEGER NOT NULL DEFAULT 0 /* internal: 1 while participants may still arrive */;
CREATE INDEX history_unfinished ON meeting_history (user_id) WHERE unfinished;
ALTER TABLE recordings ADD COLUMN meeting_kind TEXT NOT NULL DEFAULT 'meeting' /* of what was recorded: meeting or webinar */;
CREATE INDEX recordings_by_source ON recordings (source_id);
UPDATE recordings SET meeting_kind = 'webinar'
WHERE user_id IN (SELECT id FROM users WHERE provider = 'zoom') AND json_valid(raw)
  AND CAST(json_extract(raw, '$.type') AS INTEGER) IN (5, 6, 9);

ALTER TABLE sync_state ADD COLUMN asked_from TEXT /* the floor that the last complete listing was given */;
ALTER TABLE sync_state ADD COLUMN full_attempted_at TEXT /* start of the last run that set out to list everything */;
ALTER TABLE sync_state ADD COLUMN full_error TEXT /* why that run failed */;
ALTER TABLE sync_state ADD COLUMN served_at TEXT /* start of the last run of their account's own listing that served them */;
ALTER TABLE sync_state ADD COLUMN wakes INTEGER NOT NULL DEFAULT 0 /* counts the times that the stream was made due */;
UPDATE sync_state SET asked_from = covered_from;
CREATE INDEX full_syncs_in_trouble ON sync_state (user_id) WHERE full_error IS NOT NULL;

CREATE TABLE sync_accounts (
    -- Internal: how far each stream of a whole account has come.
    provider          TEXT NOT NULL, -- the meeting service
    account_id        TEXT NOT NULL, -- the provider's id for the account
    stream            TEXT NOT NULL, -- as in sync_runs; profile is the list of its users
    attempted_at      TEXT,          -- as in sync_state
    outcome           TEXT,          -- likewise
    error             TEXT,          -- likewise
    retry_at          TEXT,          -- likewise
    covered_from      TEXT,          -- likewise
    covered_until     TEXT,          -- likewise
    asked_from        TEXT,          -- likewise
    full_at           TEXT,          -- likewise
    full_attempted_at TEXT,          -- likewise
    full_error        TEXT,          -- likewise
    resume            TEXT,          -- likewise
    runs              INTEGER NOT NULL DEFAULT 0, -- likewise
    wakes             INTEGER NOT NULL DEFAULT 0, -- likewise
    shows_basic_hosts INTEGER NOT NULL DEFAULT 0, -- 1 once the listing has held a host with no licence
    UNIQUE (provider, stream)
);

CREATE TABLE sync_hosts (
    -- Internal: hosts in an account's listings who are not in its list of users.
    provider  TEXT NOT NULL, -- the meeting service
    host      TEXT NOT NULL, -- the address or id that the listing gave
    user_id   INTEGER REFERENCES users ON DELETE CASCADE, -- who it turned out to be, if anyone
    ask_about TEXT,          -- a meeting of theirs whose lookup got no answer, and is to be repeated
    last_at   TEXT NOT NULL, -- their latest meeting or recording
    UNIQUE (provider, host)
);

CREATE TABLE sync_purged (
    -- Internal: an account's users who were purged, and are not to be discovered again.
    provider TEXT NOT NULL, -- the meeting service
    digest   TEXT NOT NULL, -- recognises the provider's id for them
    UNIQUE (provider, digest)
);
