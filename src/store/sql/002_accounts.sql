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
UPDATE recordings SET meeting_kind = 'webinar'
WHERE user_id IN (SELECT id FROM users WHERE provider = 'zoom') AND json_valid(raw)
  AND CAST(json_extract(raw, '$.type') AS INTEGER) IN (5, 6, 9);
