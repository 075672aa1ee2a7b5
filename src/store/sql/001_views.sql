CREATE VIEW upcoming_meetings AS
-- Occurrences that have not started.
SELECT o.id AS occurrence_id, s.id AS scheduled_meeting_id, o.user_id, u.provider,
       u.email AS host_email, s.title, s.meeting_number, o.starts_at, o.ends_at, s.timezone,
       (SELECT count(*) FROM invitees i WHERE i.scheduled_meeting_id = s.id) AS invitees
FROM occurrences o
JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
JOIN users u ON u.id = o.user_id
WHERE s.deleted_at IS NULL AND u.state != 'removed'
  AND o.starts_at >= strftime('%Y-%m-%dT%H:%M:%SZ', 'now');

CREATE VIEW usage_daily AS
-- Each host's meetings, by the UTC day on which they started.
SELECT h.user_id, u.provider, u.email AS host_email, substr(h.started_at, 1, 10) AS day,
       count(*) AS meetings,
       sum(h.duration_seconds) / 60.0 AS meeting_minutes,
       sum(h.participant_seconds) / 60.0 AS participant_minutes
FROM meeting_history h
JOIN users u ON u.id = h.user_id
GROUP BY h.user_id, substr(h.started_at, 1, 10), u.provider, u.email;

CREATE VIEW attendance AS
-- One row for each person in each meeting, with overlapping connections counted once.
-- A person is an e-mail address; for a guest, a name.
SELECT h.id AS meeting_id, h.user_id, u.provider, u.email AS host_email, h.title, h.started_at,
       max(p.name) AS name, lower(p.email) AS email, count(*) AS connections,
       min(p.joined_at) AS first_joined_at, max(p.left_at) AS last_left_at,
       sum(p.counted_seconds) AS attended_seconds, max(p.is_moderator) AS is_moderator
FROM meeting_history h
JOIN users u ON u.id = h.user_id
JOIN participants p ON p.meeting_id = h.id
WHERE NOT p.in_waiting_room
GROUP BY h.user_id, h.started_at, u.email, h.id, u.provider, lower(p.email),
         CASE WHEN p.email IS NULL THEN coalesce(p.name, p.id) END;

CREATE VIEW planned_vs_held AS
-- Each occurrence and what became of it: held, no_show, cancelled, upcoming, or unknown
-- where history does not cover it. Its meeting is the longest one under the same number that
-- overlaps it and began at most an hour early (15 minutes in the personal room, where another
-- meeting may be running over), or else one that ran through its middle.
SELECT occurrence_id, scheduled_meeting_id, user_id, provider, host_email, title, starts_at,
       ends_at, meeting_id,
       CASE
           WHEN meeting_id IS NOT NULL THEN 'held'
           WHEN starts_at > strftime('%Y-%m-%dT%H:%M:%SZ', 'now') THEN 'upcoming'
           WHEN deleted_at IS NOT NULL AND rrule IS NULL THEN 'cancelled'
           -- A meeting may overrun, and shows up only some time after it ends.
           WHEN EXISTS (SELECT 1 FROM sync_state c
                        WHERE c.user_id = planned.user_id AND c.stream = 'meeting_history'
                          AND starts_at >= coalesce(c.covered_from, '')
                          AND julianday(c.covered_until) >= julianday(until, '+2 hours'))
            AND NOT EXISTS (SELECT 1 FROM sync_failures f
                            WHERE f.user_id = planned.user_id AND f.stream = 'meeting_history'
                              AND abs(julianday(coalesce(f.item_at, starts_at)) - julianday(starts_at)) < 0.5)
           THEN 'no_show'
           ELSE 'unknown'
       END AS outcome
FROM (
    SELECT o.id AS occurrence_id, s.id AS scheduled_meeting_id, o.user_id, u.provider,
           u.email AS host_email, s.title, o.starts_at, o.ends_at, s.deleted_at, s.rrule,
           coalesce(o.ends_at, o.starts_at) AS until,
           coalesce(
               (SELECT h.id FROM meeting_history h
                WHERE h.user_id = s.user_id AND h.meeting_number = s.meeting_number
                  AND h.started_at >= strftime('%Y-%m-%dT%H:%M:%SZ', o.starts_at,
                      CASE s.meeting_number WHEN u.room_number THEN '-15 minutes' ELSE '-1 hour' END)
                  AND h.started_at < coalesce(o.ends_at, strftime('%Y-%m-%dT%H:%M:%SZ', o.starts_at, '+1 hour'))
                  AND coalesce(h.ended_at > o.starts_at, 1)
                ORDER BY h.duration_seconds DESC LIMIT 1),
               (SELECT h.id FROM meeting_history h
                WHERE h.user_id = s.user_id AND h.meeting_number = s.meeting_number
                  AND h.started_at >= strftime('%Y-%m-%dT%H:%M:%SZ', o.starts_at, '-12 hours')
                  AND h.started_at < o.starts_at
                  AND 2 * julianday(h.ended_at) > julianday(o.starts_at) + julianday(coalesce(o.ends_at, o.starts_at))
                LIMIT 1)
           ) AS meeting_id
    FROM occurrences o
    JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
    JOIN users u ON u.id = o.user_id
) planned;

CREATE VIEW absent_invitees AS
-- Invitees whose address is not among those who came to a meeting that was held. Any of
-- the meeting's guests, who have no address, could be one of them.
SELECT v.occurrence_id, v.scheduled_meeting_id, v.meeting_id, v.user_id, v.provider, v.host_email,
       v.title, v.starts_at, i.email,
       (SELECT count(DISTINCT coalesce(p.name, p.id)) FROM participants p
        WHERE p.meeting_id = v.meeting_id AND p.email IS NULL AND NOT p.in_waiting_room) AS guests
FROM planned_vs_held v
JOIN scheduled_meetings s ON s.id = v.scheduled_meeting_id
JOIN invitees i ON i.scheduled_meeting_id = s.id
WHERE v.starts_at <= strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '+15 minutes')
  -- Someone who was added to a series later did not miss its earlier sittings.
  AND i.first_seen_at <= max(v.starts_at, s.first_seen_at)
  AND EXISTS (SELECT 1 FROM participants p WHERE p.meeting_id = v.meeting_id)
  AND NOT EXISTS (SELECT 1 FROM participants p
                  WHERE p.meeting_id = v.meeting_id AND lower(p.email) = lower(i.email)
                    AND NOT p.in_waiting_room);

CREATE VIEW recording_links AS
-- Each recording with its best file: the first video that has a link. link_valid is 1, 0,
-- or NULL for a link that does not state its expiry.
SELECT r.id AS recording_id, r.user_id, u.provider, u.email AS host_email, r.meeting_id, r.title,
       r.recorded_at, r.size_bytes, r.status, r.deleted_at,
       (SELECT count(*) FROM recording_files WHERE recording_id = r.id AND deleted_at IS NULL) AS files,
       f.id AS file_id, f.download_url, f.link_needs_token, f.browser_url, f.link_expires_at,
       CASE WHEN f.download_url IS NULL OR r.deleted_at IS NOT NULL THEN 0
            WHEN f.link_needs_token THEN 1
            ELSE f.link_expires_at > strftime('%Y-%m-%dT%H:%M:%SZ', 'now')
       END AS link_valid,
       f.local_path
FROM recordings r
JOIN users u ON u.id = r.user_id
LEFT JOIN recording_files f ON f.id = (
    SELECT id FROM recording_files
    WHERE recording_id = r.id AND deleted_at IS NULL
    ORDER BY download_url IS NULL, kind IS NOT 'video', kind IS NOT 'audio', id LIMIT 1);

CREATE VIEW storage_per_user AS
-- What each user keeps at the provider, and what the archive holds of theirs.
SELECT u.id AS user_id, u.provider, u.email AS host_email,
       (SELECT count(*) FROM recordings r WHERE r.user_id = u.id AND r.deleted_at IS NULL) AS recordings,
       (SELECT coalesce(sum(r.size_bytes), 0) FROM recordings r
        WHERE r.user_id = u.id AND r.deleted_at IS NULL) AS size_bytes,
       (SELECT coalesce(sum(f.size_bytes), 0) FROM recordings r
        JOIN recording_files f ON f.recording_id = r.id
        WHERE r.user_id = u.id AND f.local_path IS NOT NULL) AS archived_bytes
FROM users u;

CREATE VIEW freshness AS
-- For each user and stream, how far a report can be trusted. last_success_at is NULL until
-- the first sync is complete.
SELECT c.user_id, u.provider, u.email AS host_email, u.state, c.stream,
       c.covered_until AS last_success_at,
       strftime('%s', 'now') - strftime('%s', c.covered_until) AS age_seconds,
       c.covered_from, c.outcome AS last_outcome, c.error AS last_error,
       (SELECT count(*) FROM sync_failures f
        WHERE f.user_id = c.user_id AND f.stream = c.stream AND NOT f.permanent) AS open_failures
FROM sync_state c
JOIN users u ON u.id = c.user_id;
