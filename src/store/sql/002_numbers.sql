-- Who is one person, and which meeting is which occurrence.
ALTER TABLE participants ADD COLUMN person TEXT /* who this is, where email is NULL and the name is not all that is known: the address that they gave on another connection, or id: and the provider's id for them, or erased: and a number */;

ALTER TABLE meeting_history ADD COLUMN has_all_participants INTEGER NOT NULL DEFAULT 0 /* 1 if its participants are known to be everyone who came */;
ALTER TABLE meeting_history ADD COLUMN is_copy INTEGER NOT NULL DEFAULT 0 /* 1 if format 1 stored it under a second host; the views skip it */;
ALTER TABLE meeting_history ADD COLUMN named_host TEXT /* internal: the provider's id for the host that it first named */;
ALTER TABLE meeting_history ADD COLUMN named_occurrence TEXT /* internal: the provider's id for the occurrence that it named */;
-- Only a provider that names hosts lets a meeting change hands, so only its rows pay for these.
CREATE INDEX history_by_source ON meeting_history (source_id) WHERE named_host IS NOT NULL;
CREATE INDEX history_by_number ON meeting_history (meeting_number, started_at) WHERE named_host IS NOT NULL;
CREATE INDEX history_by_occurrence ON meeting_history (named_occurrence) WHERE named_occurrence IS NOT NULL;
CREATE INDEX history_without_time ON meeting_history (meeting_number) WHERE started_at IS NULL;
CREATE INDEX recordings_without_meeting ON recordings (meeting_source_id) WHERE meeting_id IS NULL;

ALTER TABLE scheduled_meetings ADD COLUMN is_copy INTEGER NOT NULL DEFAULT 0 /* 1 if format 1 stored it under a second host; the views skip it */;
ALTER TABLE scheduled_meetings ADD COLUMN named_host TEXT /* internal: the provider's id for the host that it last named */;
ALTER TABLE scheduled_meetings ADD COLUMN former_host TEXT /* internal: the provider's id for the host before that */;
ALTER TABLE scheduled_meetings ADD COLUMN handed_over_at TEXT /* internal: when the change of host was seen */;
ALTER TABLE scheduled_meetings ADD COLUMN occurrences_from TEXT /* internal: occurrences before this are not stored; NULL if all are */;
CREATE INDEX scheduled_by_source ON scheduled_meetings (source_id) WHERE named_host IS NOT NULL;
CREATE INDEX scheduled_by_number ON scheduled_meetings (meeting_number);
CREATE INDEX scheduled_by_former_host ON scheduled_meetings (former_host) WHERE former_host IS NOT NULL;

ALTER TABLE occurrences ADD COLUMN in_doubt INTEGER NOT NULL DEFAULT 0 /* 1 if it may have been called off or held out of our sight, so is never a no_show */;
ALTER TABLE occurrences ADD COLUMN is_cancelled INTEGER NOT NULL DEFAULT 0 /* 1 if its cancellation was seen only after its start */;
ALTER TABLE occurrences ADD COLUMN seen_begun INTEGER NOT NULL DEFAULT 0 /* internal: 1 if it was still on the schedule after its start */;
UPDATE occurrences SET seen_begun = 1
WHERE starts_at <= (SELECT covered_until FROM sync_state c
                    WHERE c.user_id = occurrences.user_id AND c.stream = 'scheduled_meetings');
UPDATE occurrences SET is_cancelled = 1
WHERE scheduled_meeting_id IN (SELECT id FROM scheduled_meetings WHERE deleted_at IS NOT NULL AND rrule IS NULL);
ALTER TABLE occurrences ADD COLUMN provider_key TEXT /* internal: the provider's id for the occurrence */;
CREATE INDEX occurrences_by_key ON occurrences (user_id, provider_key) WHERE provider_key IS NOT NULL;

CREATE TABLE occurrence_meetings (
    -- Which meetings were held for which occurrence. A call that was restarted gives an
    -- occurrence several, and a meeting that ran through several occurrences has a row for each.
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    occurrence_id INTEGER NOT NULL REFERENCES occurrences ON DELETE CASCADE,     -- what was planned
    meeting_id    INTEGER NOT NULL REFERENCES meeting_history ON DELETE CASCADE, -- what was held
    first_seen_at TEXT NOT NULL, -- when this row was added
    updated_at    TEXT NOT NULL  -- the same: a changed row is a new row
);
CREATE UNIQUE INDEX meetings_by_occurrence ON occurrence_meetings (occurrence_id, meeting_id);
CREATE INDEX occurrences_by_held_meeting ON occurrence_meetings (meeting_id);

CREATE TABLE former_plans (
    -- Internal: how an occurrence stood before an edit that was seen after its start. A meeting
    -- that was held for it may reach us later than the edit did.
    id                   INTEGER PRIMARY KEY AUTOINCREMENT,
    scheduled_meeting_id INTEGER NOT NULL REFERENCES scheduled_meetings ON DELETE CASCADE, -- of what
    occurrence_id        INTEGER,       -- what it is now; NULL if it was taken off the schedule
    provider_key         TEXT,          -- as in occurrences
    meeting_number       TEXT,          -- as in scheduled_meetings
    starts_at            TEXT NOT NULL, -- planned start
    ends_at              TEXT           -- planned end
);
CREATE INDEX former_plans_by_meeting ON former_plans (scheduled_meeting_id);
CREATE INDEX former_plans_by_number ON former_plans (meeting_number, starts_at);
CREATE INDEX former_plans_by_key ON former_plans (provider_key) WHERE provider_key IS NOT NULL;

ALTER TABLE recording_files ADD COLUMN local_bytes INTEGER /* size of the archived copy */;
UPDATE recording_files SET local_bytes = size_bytes WHERE local_path IS NOT NULL;

INSERT INTO sqlite_stat1 VALUES
    ('scheduled_meetings', 'scheduled_by_source', '30000 1'),
    ('scheduled_meetings', 'scheduled_by_number', '30000 2'),
    ('occurrences', 'occurrences_by_key', '600000 600 1'),
    ('occurrence_meetings', 'meetings_by_occurrence', '300000 1 1'),
    ('occurrence_meetings', 'occurrences_by_held_meeting', '300000 1'),
    ('meeting_history', 'history_by_source', '1000000 1'),
    ('meeting_history', 'history_by_number', '1000000 20 1'),
    ('meeting_history', 'history_without_time', '100 1');
ANALYZE sqlite_master;
